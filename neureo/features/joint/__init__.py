"""The joint model as features of the decoder."""
