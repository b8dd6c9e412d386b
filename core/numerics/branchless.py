"""CasADi's C, rewritten for an x86 processor so that it has almost no branches and no needless calls.

A kernel is straight code that runs once, so its branches are seldom foreseen. Each rewrite gives the
same bits. One that does not match, as with another version of CasADi, only costs time.
"""

import re

_HELPERS = """\
#include <emmintrin.h>
#define HELPER static inline __attribute__((always_inline)) double
#define BOTH(operation, a, b) operation(_mm_set1_pd(a), _mm_set1_pd(b))
#define TEST(name) HELPER is_##name(double a, double b) { \\
  return _mm_and_pd(BOTH(_mm_cmp##name##_pd, a, b), _mm_set1_pd(1))[0]; }
TEST(lt) TEST(le) TEST(eq) TEST(neq)
HELPER only_if(double a, double b) { return _mm_and_pd(BOTH(_mm_cmpneq_pd, a, 0), _mm_set1_pd(b))[0]; }
HELPER the_max(double a, double b) { return __builtin_expect(b != b, 0) ? a : BOTH(_mm_max_pd, a, b)[0]; }
HELPER the_min(double a, double b) { return __builtin_expect(b != b, 0) ? a : BOTH(_mm_min_pd, a, b)[0]; }
"""
_TESTS = {"<": "lt", "<=": "le", "==": "eq", "!=": "neq"}
_REWRITES = {
    r"=arg\[(\d+)\]\? arg\[\1\]\[(\d+)\] : 0;": r"=in\1[\2];",
    r"if \(res\[(\d+)\]!=0\) res\[\1\]": r"out\1",
    r"=\((a\d+)\?(a\d+):0\);": r"=only_if(\1,\2);",
    r"=\(!(a\d+)\);": r"=is_eq(\1,0);",
    r"=casadi_f(max|min)\(": r"=the_\1(",
    **{rf"=\((a\d+){sign}(a\d+)\);": rf"=is_{name}(\1,\2);" for sign, name in _TESTS.items()},
}
_OPENING = re.compile(r"^static int casadi_f0\(.*\{$", re.MULTILINE)


def branchless(source: str, inputs: int, results: int) -> str:
    """Of one function. Its caller must give every input and result, and no result may overlap them."""
    pointers = [f"const double* restrict in{n} = arg[{n}];" for n in range(inputs)]
    pointers += [f"double* restrict out{n} = res[{n}];" for n in range(results)]
    rewritten, openings = _OPENING.subn(lambda line: "\n".join([line[0], *pointers]), source)
    if openings != 1:
        return source
    for pattern, replacement in _REWRITES.items():
        rewritten = re.sub(pattern, replacement, rewritten)
    return _HELPERS + rewritten
