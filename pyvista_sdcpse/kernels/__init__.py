"""The method: moment systems, their compiled assembly, and what keeps the rows stable."""
