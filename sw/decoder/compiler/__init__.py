"""Change how numba compiles, so that the decoder costs less to build, to call and to run.

None of this touches other users of numba. Few of the classes that are extended here are public, so
pyproject.toml bounds numba's version.
"""
