"""No bit mask in a compiled kernel may pass through a float, which holds only 53 of its bits."""

import numba
import numpy as np
import pytest
from numba import types
from numba.core import ir
from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.core.compiler_machinery import AnalysisPass, PassManager, register_pass
from numba.core.typed_passes import NopythonTypeInference

from kadapt.kernels import compiling


class Typed(Exception):
    """Carries the compiler's state out, before the slow generation of code."""


@register_pass(mutates_CFG=False, analysis_only=True)
class Leave(AnalysisPass):
    _name = "leave_after_typing"

    def __init__(self):
        super().__init__()

    def run_pass(self, state):
        raise Typed(state)


class TypesOnly(CompilerBase):
    def define_pipelines(self):
        manager = PassManager("types only")
        manager.passes += DefaultPassBuilder.define_untyped_pipeline(self.state).passes
        manager.add_pass(NopythonTypeInference)
        manager.add_pass(Leave)
        manager.finalize()
        return [manager]


def typed(function, arguments):
    with pytest.raises(Typed) as stop:
        numba.njit(pipeline_class=TypesOnly)(function).compile(arguments)
    return stop.value.args[0]


def step_of(state, site):
    callee = state.typemap[site.func.name] if getattr(site, "op", "") == "call" else None
    return callee.typing_key if getattr(callee, "typing_key", None) in compiling.STEPS else None


def lossy_lines(state):
    """The lines where a 64-bit unsigned word becomes a float, or a float becomes such a word."""
    lines = set()

    def kind(variable):
        found = types.unliteral(state.typemap[variable.name])
        return getattr(found, "dtype", found) if isinstance(found, types.Array) else found

    def passes_on(statement):
        """A bundle or a step takes its arguments as they are."""
        return isinstance(kind(statement.target), types.BaseTuple) or step_of(
            state, statement.value
        )

    for block in state.func_ir.blocks.values():
        for statement in block.body:
            if isinstance(statement, ir.SetItem | ir.StaticSetItem):
                kinds = [kind(statement.target), kind(statement.value)]
            elif not isinstance(statement, ir.Assign):
                continue
            elif getattr(statement.value, "op", "") in ("getitem", "static_getitem"):
                kinds = [kind(statement.target), kind(statement.value.value)]
            elif getattr(statement.value, "op", "") in ("build_tuple", "getattr") or passes_on(
                statement
            ):
                continue
            else:
                kinds = [kind(variable) for variable in statement.list_vars()]
            if types.uint64 in kinds and any(isinstance(k, types.Float) for k in kinds):
                lines.add(statement.loc.line)
    return lines


def test_masks_stay_integers_in_every_kernel_and_step():
    compiling.load()
    waiting, seen = [(f, compiling.signature(f)) for f in compiling.KERNELS], set()
    while waiting:
        function, arguments = call = waiting.pop()
        if call not in seen:
            seen.add(call)
            state = typed(function, arguments)
            assert lossy_lines(state) == set(), function
            for site, signature in state.calltypes.items():
                if step := step_of(state, site):
                    waiting.append((step, tuple(map(types.unliteral, signature.args))))
    assert {function for function, _ in seen} == {*compiling.KERNELS, *compiling.STEPS}


def by_a_choice(words, flag):
    words[0] = words[1] if flag else 0


def by_a_maximum(words, flag):
    return max(words[0], np.int64(flag))


def by_a_store(words, flag):
    words[0] = 1.5 * flag


@pytest.mark.parametrize("function", [by_a_choice, by_a_maximum, by_a_store])
def test_the_check_sees_a_lossy_mask(function):
    assert lossy_lines(typed(function, (types.uint64[::1], types.boolean)))
