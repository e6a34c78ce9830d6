"""No bit mask in a compiled kernel may pass through a float, which holds only 53 of its bits."""

import numba
import numpy as np
import pytest
from numba import types
from numba.core import ir, sigutils
from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.core.compiler_machinery import AnalysisPass, PassManager, register_pass
from numba.core.typed_passes import NopythonTypeInference

from kadapt.cover import kernels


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


def lossy_lines(function, signature):
    """The lines where a 64-bit unsigned word becomes a float, or a float becomes such a word."""
    with pytest.raises(Typed) as stop:
        numba.njit(pipeline_class=TypesOnly)(function).compile(
            sigutils.normalize_signature(signature)[0]
        )
    state, lines = stop.value.args[0], set()

    def kind(variable):
        found = types.unliteral(state.typemap[variable.name])
        return getattr(found, "dtype", found) if isinstance(found, types.Array) else found

    for block in state.func_ir.blocks.values():
        for statement in block.body:
            if isinstance(statement, ir.SetItem | ir.StaticSetItem):
                kinds = [kind(statement.target), kind(statement.value)]
            elif not isinstance(statement, ir.Assign):
                continue
            elif getattr(statement.value, "op", "") in ("getitem", "static_getitem"):
                kinds = [kind(statement.target), kind(statement.value.value)]
            elif getattr(statement.value, "op", "") in ("build_tuple", "getattr"):
                continue
            else:
                kinds = [kind(variable) for variable in statement.list_vars()]
            if types.uint64 in kinds and any(isinstance(k, types.Float) for k in kinds):
                lines.add(statement.loc.line)
    return lines


def declared():
    kernels.load()
    return kernels._declared


@pytest.mark.parametrize("name", declared())
def test_masks_stay_integers(name):
    function, signature = declared()[name]
    assert lossy_lines(function, f"({signature},)") == set()


def by_a_choice(words, flag):
    words[0] = words[1] if flag else 0


def by_a_maximum(words, flag):
    return max(words[0], np.int64(flag))


def by_a_store(words, flag):
    words[0] = 1.5 * flag


@pytest.mark.parametrize("function", [by_a_choice, by_a_maximum, by_a_store])
def test_the_check_sees_a_lossy_mask(function):
    assert lossy_lines(function, "(u8[::1], b1)")
