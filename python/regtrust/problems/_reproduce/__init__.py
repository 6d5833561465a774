"""The papers' numerical results, recomputed beside the published ones."""

from regtrust.problems._reproduce import elliptical, slides, wang_yuan

TABLES = {
    "wang-yuan": wang_yuan.cholesky,
    "wang-yuan-cg": wang_yuan.conjugate_gradients,
    "slides": slides.table,
    "elliptical": elliptical.runs,
}
