"""The default method.

`schedule` is the table of its steps, and `method` works through them as the run asks and tells. The
phases that serve the steps are in `models`, `local` and `populations`.
"""
