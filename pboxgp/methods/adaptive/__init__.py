"""The one adaptive loop that serves every surrogate and question: fit, bound, estimate the error, stop or run more."""
