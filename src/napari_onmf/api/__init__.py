"""The public functions that take a cube, with their signatures and documentation.

The layers below ``io`` cannot open files. Each function here opens the arguments that are paths,
and hands them all to the function of the same name that does the work.
"""
