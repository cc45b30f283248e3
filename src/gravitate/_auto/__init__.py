"""The default method.

`schedule` lists its steps, `phase_conditions` says when each applies, and `sequencer` works through
them. `strategy` is what the run asks and tells. The phases themselves are in `_phases`.
"""
