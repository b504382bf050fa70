"""A progress bar leaves multiprocessing and the program's own bars as they were."""

import os

import pytest
from solve_cases import output_of, start_script


def test_the_start_method_can_be_chosen_after_a_bar():
    script = """
        import multiprocessing
        import tqdm.auto
        import adaptens as at
        from solve_cases import Chain

        at.solve(*Chain(2, 2).problem, progress=True)
        at.solve_many([Chain(2, 2).problem], progress=True)
        multiprocessing.set_start_method("spawn")
        print(type(tqdm.auto.tqdm.get_lock()).__name__)
    """
    out, err = output_of(start_script(script))
    assert (out, "100%" in err) == ("TqdmDefaultWriteLock\n", True)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_bar_after_a_fork_while_another_thread_draws():
    script = """
        import os, signal, threading
        from adaptens._driver.progress import progress_bar

        bar, inside, forked = progress_bar(total=1), threading.Event(), threading.Event()

        def draw():
            with bar.get_lock():
                inside.set()
                forked.wait()

        threading.Thread(target=draw).start()
        inside.wait()
        if os.fork() == 0:
            signal.alarm(30)
            progress_bar(total=1).close()
            os._exit(0)
        forked.set()
        print(os.wait()[1])
    """
    assert output_of(start_script(script))[0] == "0\n"
