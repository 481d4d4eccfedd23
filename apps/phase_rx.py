from collections import Counter
from dataclasses import dataclass

from findfix.acoustics.receiver import Packet, Receiver
from findfix.acoustics.waveform import Waveform
from findfix.devices import hydrophone
from findfix.devices.links import Address, open_host_side
from findfix.messages.navigation import PHASE_PACKET, encode_packet
from findfix.moos.app import App, AppConfig
from findfix.moos.process import entry_point
from findfix.params import param

_SILENCE_S = 5.0


@dataclass(frozen=True)
class PhaseRxConfig(Waveform, AppConfig):
    app_tick: float = param(2.0, doc="How often new samples are worked through.", low=0.1, high=50)
    source: Address = param(
        Address("tcp", "127.0.0.1", 21100), doc="The live stream: tcp:host:port or udp:host:port."
    )
    wav_file: str = param(
        "", doc="Play this recording instead, in step with MOOS time.", example="a.wav"
    )
    wav_start_s: float | None = param(
        None,
        doc="The MOOS time of its first sample. Unset, the next whole second.",
        example="1797724800",
    )
    wav_channel: int = param(1, doc="Which of its channels, counted from 1.", low=1)


class PhaseRx(App[PhaseRxConfig]):
    """Finds PSK packets in hydrophone samples, and measures their arrival and carrier phase."""

    program = "pPhaseRx"
    config_class = PhaseRxConfig
    publishes = (PHASE_PACKET,)

    def start(self) -> None:
        config = self.config
        self._receiver: Receiver | None = None
        self._decoder = hydrophone.Decoder()
        self._next_index = 0
        self._heard_s = self.now_s
        self._outcomes: Counter[str] = Counter()
        if config.wav_file:
            start_s = self.now_s // 1 + 1 if config.wav_start_s is None else config.wav_start_s
            path = self.context.folder / config.wav_file
            self._wav = hydrophone.read_wav(path, start_s, config.wav_channel)
            self._coming = next(self._wav, None)
        else:
            self._link = open_host_side(self.context.network, config.source)
            self.wait_while("device", f"No samples yet from {config.source}")

    def iterate(self) -> None:
        if self.config.wav_file:
            self._play()
            return
        stray_bytes = self._decoder.stray_bytes
        for _, payload in self._link.receive():
            for audio in self._decoder.feed(payload):
                self._hear(audio)
        if self._decoder.stray_bytes > stray_bytes:
            self.appcast.warn(
                "stray", "Audio stream: stray bytes", self._decoder.stray_bytes - stray_bytes
            )
        silent = self.is_overdue(self._heard_s, _SILENCE_S)
        cause = self._link.problem or self.config.source
        self.fail_while("silence", f"No samples from {cause}" if silent else None)

    def report(self) -> str:
        mode = "trained" if self.config.training else "blind"
        return "\n".join(
            [f"Receiver: {mode}", *(f"{n:5} {what}" for what, n in self._outcomes.items())]
        )

    def _play(self) -> None:
        while self._coming and self._coming.time_s < self.now_s:
            audio, self._coming = self._coming, next(self._wav, None)
            self._hear(audio)
            if self._coming is None and self._receiver:
                self._publish(self._receiver.flush())
                self.event("The recording has ended")

    def _hear(self, audio: hydrophone.Audio) -> None:
        receiver = self._receiver
        self.wait_while("device", None)
        if receiver and (audio.first_index, audio.rate_hz) != (self._next_index, receiver.rate_hz):
            # One lost sample is a quarter turn of the carrier, so nothing carries across a gap.
            self.appcast.warn("gap", "Audio stream: gaps")
            self._publish(receiver.flush())
            receiver = self._receiver = None
        self._receiver = receiver = receiver or Receiver(self.config, audio.rate_hz)
        self._next_index, self._heard_s = audio.first_index + len(audio.samples), self.now_s
        self._publish(receiver.push(audio.time_s, audio.samples))

    def _publish(self, packets: list[Packet]) -> None:
        for packet in packets:
            self._outcomes[packet.problem or "with phase"] += 1
            self.post(PHASE_PACKET, encode_packet(packet))


main = entry_point(PhaseRx)
