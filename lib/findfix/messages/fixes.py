"""The answer to FIX_REQUEST."""

from typing import Literal, NamedTuple, cast, get_args

from findfix.messages.message import Fields, Variable

FIX_REPLY = Variable(
    "FIX_REPLY",
    "To the behaviour that posted FIX_REQUEST: the fix was `taken`, was `unneeded`, or `failed`. "
    "`ready`, with no name, says at the start that requests will be answered.",
    "name=survey,result=taken",
)

FixResult = Literal["ready", "taken", "unneeded", "failed"]


class FixReply(NamedTuple):
    name: str
    result: FixResult

    def encode(self) -> str:
        return f"name={self.name},result={self.result}" if self.name else f"result={self.result}"

    @classmethod
    def decode(cls, text: str) -> "FixReply":
        fields = Fields(text)
        if fields["result"] not in get_args(FixResult):
            raise ValueError(f"its result must be one of {', '.join(get_args(FixResult))}")
        return cls(fields.get("name", ""), cast(FixResult, fields["result"]))
