from concurrent.futures import ThreadPoolExecutor

from napari_onmf.core.lazy import cached_property


def test_a_value_may_wait_for_that_of_another_instance_on_another_thread():
    class Node:
        def __init__(self, child=None):
            self.child, self.calls = child, 0

        @cached_property
        def depth(self):
            self.calls += 1
            return pool.submit(lambda: self.child.depth).result(10) + 1 if self.child else 0

    with ThreadPoolExecutor(1) as pool:
        root = Node(Node())
        assert (root.depth, root.depth, root.calls) == (1, 1, 1)
