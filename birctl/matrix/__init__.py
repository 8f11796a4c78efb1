"""The partly observed matrix, cut into blocks of whole columns."""
