"""The kinds of policy. Each answers the three questions of `interface`, in a folder of its own."""
