"""Threads that share nested operators."""

from solve_cases import output_of, start_script

# One thread bounds a series of sums, and the other a sum that holds a series. Each is made to wait
# for the other while it is inside its outer operator.
SCRIPT = """
    import os, threading
    import adaptens as at
    from adaptens.toolkit import Approximation, Bounds

    bases, meeting, armed = (at.basis("finite", size=2),), threading.Barrier(2), threading.Event()
    identity, met = at.identity(bases), set()

    class Waiting(at.Operator):
        def __init__(self):
            self.bases = bases

        def bounds(self):
            if armed.is_set() and threading.get_ident() not in met:
                met.add(threading.get_ident())
                meeting.wait(30)
            return Bounds(lower=1, upper=1, symmetric=True)

        def apply(self, v, tol):
            return Approximation(v)

    def term(k):
        return 0.25**k * (identity + Waiting()) if k else Waiting()

    series = at.series(term, lambda n: 3 * 0.25**n)
    shifted, f = Waiting() + series, at.outer([at.function(1, bases[0])])
    armed.set()
    threads = [threading.Thread(target=A.bounds, daemon=True) for A in (series, shifted)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join(40)
    if meeting.broken or any(thread.is_alive() for thread in threads):
        os._exit(1)
    armed.clear()
    assert all(result.converged for result in at.solve_many([(series, f), (shifted, f)] * 2))
    print("done")
"""


def test_a_series_of_sums_and_a_sum_with_it_do_not_deadlock():
    assert output_of(start_script(SCRIPT))[0] == "done\n"
