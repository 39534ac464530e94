from unittest.mock import patch

import pytest

import kbd


@pytest.mark.parametrize("place", ["kbd._core.writing.proposal.step", "kbd_storage._log.Log.append"])
def test_ctrl_c_during_an_update_in_process_leaves_the_base_usable(place):
    with kbd.open() as kb:
        kb.update("a.")
        with patch(place, side_effect=KeyboardInterrupt), pytest.raises(KeyboardInterrupt):
            kb.update("retract a. b.")
        assert kb.update("c.").state == 2
        assert kb.models().models == [["a", "c"]]
