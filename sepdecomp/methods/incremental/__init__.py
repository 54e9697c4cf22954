"""The methods that solve one block an iteration: IAAL, IAALI, IAL and IADG.

Each method's `iteration` is the paper's box. `lazy` is the same update at less cost, for compiled passes.
"""
