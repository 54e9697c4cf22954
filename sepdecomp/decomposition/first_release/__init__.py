"""The blocks that release 0.1.0 gave a problem. They serve only to resume the checkpoints that it wrote.

A checkpoint holds its values block by block, so nothing here may change what it finds.
"""
