import copy
import gc
import weakref
from enum import Enum, auto
from typing import NamedTuple

import numpy as np
import pytest

from spinhold.compiled import kernel
from spinhold.records import layout
from spinhold.rotations import Array
from spinhold.structs import Struct, array, shared


class Gear(Enum):
    LOW = auto()
    HIGH = auto()


class Mark(NamedTuple):
    count: int
    is_odd: bool
    size: float


class Wheel(Struct):
    is_locked: bool
    turns: float
    spokes: Array = array((2, 3))

    @property
    @shared
    def twice(self):
        return 2.0 * self.turns

    @shared
    def turn(self, by):
        self.turns += by
        self.spokes[1, 2] = self.turns


class Cart(Struct):
    gear: Gear
    steps: int
    mark: Mark
    place: Array = array(3)
    log: Array = array(4, layout(step=int, at=3))
    wheel: Wheel
    spare: Wheel | None

    def __init__(self, spare=None):
        self.gear, self.wheel, self.spare, self.name = Gear.LOW, Wheel(), spare, "cart"

    @shared
    def roll(self, place):
        self.wheel.turn(1.5 if self.gear is Gear.LOW else 10.0)
        if self.spare is not None:
            self.spare.turn(1)
        self.gear, self.place, self.steps = Gear.HIGH, place, self.steps + 1
        self.mark = Mark(self.mark.count + 3, not self.mark.is_odd, self.wheel.twice)
        self.log[self.steps].step, self.log[self.steps].at[1] = self.steps, place[1]
        self.wheel.is_locked = True


@kernel
def roll(cart, place):
    cart.roll(place)


@pytest.mark.parametrize("run", [roll, Cart.roll], ids=["compiled", "interpreted"])
def test_a_kernel_and_python_change_every_kind_of_field_alike(run):
    cart, place = Cart(), np.array([1.0, 2.0, 3.0])
    view = cart.place
    run(cart, place)
    cart.spare = Wheel()
    run(cart, place)
    assert (cart.gear, cart.steps, cart.mark) == (Gear.HIGH, 2, Mark(6, False, 23.0))
    assert (cart.wheel.turns, cart.wheel.is_locked, cart.spare.turns) == (11.5, True, 1.0)
    assert cart.wheel.spokes.tolist() == [[0, 0, 0], [0, 0, 11.5]]
    assert (cart.log[2].step, cart.log[2].at.tolist()) == (2, [0, 2, 0])
    assert view.tolist() == [1, 2, 3] and not np.shares_memory(view, place)


def test_what_would_corrupt_memory_raises():
    cart = Cart()
    with pytest.raises(ValueError, match="place has another size"):
        roll(cart, np.zeros(4))
    with pytest.raises(TypeError, match="wheel must be a Wheel"):
        cart.wheel = Cart()
    cart.wheel = None
    with pytest.raises(AttributeError, match="wheel is not set"):
        roll(cart, np.zeros(3))


def test_a_part_lives_as_long_as_it_is_referred_to_and_needs_no_collector():
    gc.disable()
    try:
        cart = Cart()
        wheel = weakref.ref(cart.wheel)
        assert wheel() is not None
        cart.wheel = Wheel()
        assert wheel() is None
    finally:
        gc.enable()


def test_a_copy_has_parts_of_its_own():
    cart = Cart()
    other = copy.deepcopy(cart)
    roll(other, np.ones(3))
    assert (cart.wheel.turns, other.wheel.turns, other.name) == (0.0, 1.5, "cart")
