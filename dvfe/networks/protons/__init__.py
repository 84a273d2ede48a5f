"""The protons' density p(S): the flow, its bijector and its base distribution."""
