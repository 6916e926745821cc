# The checks that are left out, and why:
# - easily-swappable-parameters objects to any two arguments of one type.
# - reserved-identifier objects to _POSIX_C_SOURCE, which a program is meant to define.
# - DeprecatedOrUnsafeBufferHandling wants the functions of C11's Annex K, which glibc lacks.
Checks: >
  bugprone-*, clang-analyzer-*, misc-*, performance-*, portability-*, readability-braces-around-statements,
  -bugprone-easily-swappable-parameters, -bugprone-reserved-identifier,
  -clang-analyzer-security.insecureAPI.DeprecatedOrUnsafeBufferHandling
HeaderFilterRegex: (tersecast|support)\.h
WarningsAsErrors: "*"
CheckOptions:
  - key: misc-non-private-member-variables-in-classes.IgnoreClassesWithAllMemberVariablesBeingPublic
    value: true
