# The layout of the C and C++ in this repository. The generated header is left as cbindgen writes it.
BasedOnStyle: LLVM
BreakBeforeBraces: Linux
AllowShortFunctionsOnASingleLine: Inline
ColumnLimit: 100
IndentWidth: 4
