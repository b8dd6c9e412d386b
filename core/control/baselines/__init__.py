"""The laws that PNMPC is compared with: two PI loops, and the paper's feedback plus feedforward.

May import: control_law, measurements, pnmpc, request, state.
"""
