"""Recording one period of a step, so that the loop over all periods can be compiled.

1. `recorder` runs the step on stand-ins, once for each way in which its `if`s go. Those are its `variants`.
2. `walk` finds, with NumPy, the variant of every period of every policy, and asks for any that is missing.
3. `program` finds what the payments rest on (`needs`), and cuts each variant in three (`layouts`): `figures` that are
   the same on all paths, rows of prices that all policies share, and the body that is left for the compiled loop.
4. `records` works the figures out for some policies.
5. `running` works the `rows` out on a block of paths, and runs the loop.
"""
