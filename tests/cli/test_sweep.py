"""`eimlab sweep`."""

from harness import SOURCE, Case, main


class Sweep(Case):
    def test_a_switch_survives(self):
        self.eimlab("sweep", SOURCE / "scenarios/sweep/switch.json", "--every", 50)


main()
