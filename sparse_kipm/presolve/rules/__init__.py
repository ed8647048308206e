"""The presolve rules, one to a module. `presolve.reductions` lists and applies them."""
