"""Private. Turns numeric loops and expressions into machine code through LLVM."""
