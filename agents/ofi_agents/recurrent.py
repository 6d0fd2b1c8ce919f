"""A faster LSTM policy. SB3's archives name it, so it must stay in this module."""

from typing import Any

import torch
from sb3_contrib.ppo_recurrent import MlpLstmPolicy


class WholeSequencePolicy(MlpLstmPolicy):
    """It computes what sb3-contrib's does, with one call of the LSTM for a batch and not one for each step.

    The rollout buffer cuts sequences wherever an episode starts, so only their first steps can clear the state.
    """

    @staticmethod
    def _process_sequence(features: torch.Tensor, lstm_states: Any, episode_starts: torch.Tensor, lstm: Any) -> Any:
        sequences = lstm_states[0].shape[1]
        kept = 1 - episode_starts.reshape(sequences, -1)[None, :, :1]
        steps = features.reshape(sequences, -1, lstm.input_size).swapaxes(0, 1)
        outputs, states = lstm(steps, (kept * lstm_states[0], kept * lstm_states[1]))
        return outputs.swapaxes(0, 1).flatten(0, 1), states
