"""Checks a GPU against the CPU and times it, in under ten minutes. docs/gpu.md says how to use it.

It runs on whichever Python a compute node has, so it needs only the standard library of Python 3.8.
"""
