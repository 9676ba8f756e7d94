"""The case study of Maruf et al. (arXiv:2208.14282), computed again. docs/ideas/paper.md has the differences."""
