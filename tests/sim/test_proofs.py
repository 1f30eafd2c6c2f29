import pytest

from starfold.geometry import Geometry
from starfold.hdl import counters
from starfold.hdl.accumulator import Accumulator
from starfold.hdl.core import Core
from starfold.hdl.formal import gate_properties, properties
from starfold.hdl.gates.area import AreaGate
from starfold.hdl.slip import SlipEncoder
from starfold.sim import proofs

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("name", proofs.PROOFS)
def test_each_proof_holds_and_is_covered(name, capsys):
    assert proofs.main([name]) == 0, capsys.readouterr()


def count_in_twos(core):
    core.lanes[1].banks[0].position.stride = 2


def forward_nothing(core):
    core.lanes[0].banks[0].sums.spacing = 5


def ignore_ready(core):
    class Hasty(SlipEncoder):
        def elaborate(self, platform):
            m = super().elaborate(platform)
            with m.If(self.o.valid):
                m.d.sync += self.o.valid.eq(0)
            return m

    core.packetiser.slip = Hasty()


def overrun_the_ram(core):
    class Overrunning(counters.BucketCounter):
        def elaborate(self, platform):
            m = super().elaborate(platform)
            with m.If(self.new_row & self.last_row):
                m.d.sync += self.row_address.eq(self.modulus**2)
            return m

    core.lanes[1].banks[0].position = Overrunning(3)


@pytest.mark.filterwarnings("ignore::amaranth.hdl.UnusedElaboratable")
@pytest.mark.parametrize(
    ("spoil", "claim"),
    [
        (count_in_twos, "lane_3_bank_0_(counters|reads_in_order)"),
        (overrun_the_ram, "lane_3_bank_0_counters_are_in_range"),
        (forward_nothing, "lane_2_bank_0_reads_no_pending_write_unless_forwarded"),
        (ignore_ready, "output_holds"),
    ],
)
def test_a_broken_core_is_not_proved(spoil, claim, tmp_path):
    core = Core(Geometry(4, 2, (2, 3), 8), gate=False)
    spoil(core)
    with pytest.raises(proofs.ProofError, match=claim):
        proofs.prove(properties.of_core(core), tmp_path)


@pytest.mark.filterwarnings("ignore::amaranth.hdl.UnusedElaboratable")
def test_an_area_gate_whose_rows_are_too_short_is_not_proved(tmp_path):
    gate = AreaGate(Geometry(192, 8, (31, 32), 8), pixels_per_clock=4)
    with pytest.raises(proofs.ProofError, match="threshold_is_written_before_it_is_read"):
        proofs.prove(gate_properties.of_area_gate(gate), tmp_path, 60)


def test_a_proof_with_no_run_fails_its_covers(tmp_path, monkeypatch):
    monkeypatch.setattr(proofs, "COVER_DEPTH", 20)
    sums = Accumulator(4, pixel_bits=2, word_bits=4, spacing=5)
    claims = properties.of_accumulator(sums)
    claims.assume("nothing_is_added", ~sums.add)
    with pytest.raises(proofs.ProofError, match="not reached: a_sum_carries"):
        proofs.cover(claims, tmp_path)
