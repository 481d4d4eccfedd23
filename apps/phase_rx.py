from collections import Counter
from dataclasses import dataclass

import numpy as np

from findfix.acoustics.receiver import Packet, Receiver
from findfix.acoustics.waveform import Waveform
from findfix.apps.driver import Driver, DriverConfig
from findfix.devices import diagnosis, hydrophone
from findfix.devices.links import Address
from findfix.messages.navigation import PHASE_PACKET, encode_packet
from findfix.moos.process import entry_point
from findfix.params import param

_SILENCE_S = 5.0


@dataclass(frozen=True)
class PhaseRxConfig(DriverConfig, Waveform):
    app_tick: float = param(2.0, doc="How often new samples are worked through.", low=0.1, high=50)
    source: Address = param(
        Address("tcp", "127.0.0.1", 21100), doc="The live stream: tcp:host:port or udp:host:port."
    )
    raw_log: bool = param(False, doc="Keep every byte received: 690 MB an hour at 96 kHz.")
    wav_file: str = param(
        "", doc="Play this recording instead, in step with MOOS time.", example="a.wav"
    )
    wav_start_s: float | None = param(
        None,
        doc="The MOOS time of its first sample. Unset, the next whole second.",
        example="1797724800",
    )
    wav_channel: int = param(1, doc="Which of its channels, counted from 1.", low=1)


class PhaseRx(Driver[PhaseRxConfig]):
    """Finds PSK packets in hydrophone samples, and measures their arrival and carrier phase."""

    program = "pPhaseRx"
    config_class = PhaseRxConfig
    publishes = (PHASE_PACKET,)
    device, log_stem, unit = diagnosis.HYDROPHONE, "hydrophone", "samples"

    def start(self) -> None:
        config = self.config
        self._receiver: Receiver | None = None
        self._decoder = hydrophone.Decoder()
        self._next_index = 0
        self._heard_s = self.now_s
        self._latest: hydrophone.Audio | None = None
        self._flaw = ""
        self._outcomes: Counter[str] = Counter()
        if config.wav_file:
            start_s = self.now_s // 1 + 1 if config.wav_start_s is None else config.wav_start_s
            path = self.context.folder / config.wav_file
            self._wav = hydrophone.read_wav(path, start_s, config.wav_channel)
            self._coming = next(self._wav, None)
        else:
            self.open(config.source)

    def iterate(self) -> None:
        if self.config.wav_file:
            self._play()
            return
        for _, payload in self.tap.receive():
            for audio in self._decoder.feed(payload):
                self._hear_live(audio)
        if stray := self._decoder.stray_bytes - self.counts["stray bytes"]:
            self.counts["stray bytes"] += stray
            self.warn_of_stream("stray bytes", stray)
        if self.is_overdue(self._heard_s, _SILENCE_S):
            self.watch(f"No samples from {self.address}")
        elif self.is_overdue(self.usable_s, _SILENCE_S):
            self.watch(f"No usable samples from {self.address}", self._flaw)
        else:
            self.watch(None)

    def stop(self) -> None:
        if not self.config.wav_file:
            super().stop()

    def facts(self) -> dict[str, object]:
        facts: dict[str, object] = {"receiver": "trained" if self.config.training else "blind"}
        if audio := self._latest:
            peak = np.abs(audio.samples).max()
            facts["level"] = f"{audio.samples.std():.0f} counts RMS, and a peak of {peak:.0f}"
            facts["clock"] = f"the last block is stamped {self._heard_s - audio.time_s:.1f} s back"
        return facts | self._outcomes

    def report(self) -> str:
        if not self.config.wav_file:
            return super().report()
        return "\n".join(f"{name:18} {value}" for name, value in self.facts().items())

    def _hear_live(self, audio: hydrophone.Audio) -> None:
        if not len(audio.samples):
            return
        self._latest, self._heard_s = audio, self.now_s
        try:
            self._hear(audio)
        except ValueError as error:
            self._flaw = f"{error}."
            return
        if audio.samples.min() < audio.samples.max():
            self.note_usable(len(audio.samples))
        else:
            self._flaw = "They never change: is the hydrophone connected, and its amplifier on?"

    def _play(self) -> None:
        while self._coming and self._coming.time_s < self.now_s:
            audio, self._coming = self._coming, next(self._wav, None)
            self._hear(audio)
            if self._coming is None and self._receiver:
                self._publish(self._receiver.flush())
                self.event("The recording has ended")

    def _hear(self, audio: hydrophone.Audio) -> None:
        receiver = self._receiver
        if receiver and (audio.first_index, audio.rate_hz) != (self._next_index, receiver.rate_hz):
            # One lost sample is a quarter turn of the carrier, so nothing carries across a gap.
            self.appcast.warn("gap", "Audio stream: gaps")
            self._publish(receiver.flush())
            receiver = self._receiver = None
        self._receiver = receiver = receiver or Receiver(self.config, audio.rate_hz)
        self._next_index = audio.first_index + len(audio.samples)
        self._publish(receiver.push(audio.time_s, audio.samples))

    def _publish(self, packets: list[Packet]) -> None:
        for packet in packets:
            self._outcomes[packet.problem or "with phase"] += 1
            self.post(PHASE_PACKET, encode_packet(packet))


main = entry_point(PhaseRx)
