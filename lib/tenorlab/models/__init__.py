"""The named models: each is its fields, its declaration and its docstring."""
