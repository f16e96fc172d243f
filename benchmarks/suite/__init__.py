"""The parts of `run.py`. A part asks the harness to run jobs, and returns Markdown.

Jobs import what they measure themselves, so that no job pays for another's imports.
"""
