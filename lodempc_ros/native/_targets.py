"""The processors for which a library can be built. LLVM ends the process for one that it cannot serve."""

import re
from dataclasses import dataclass
from typing import Any

import llvmlite.binding as llvm

from ..config._errors import InputError, shorten
from ._link import host

# By the first word of a triple: the processors, of which the first runs code that the others run too.
_PROCESSORS = {
    "thumbv6m": ("cortex-m0", "cortex-m0plus"),
    "thumbv7m": ("cortex-m3",),
    "thumbv7em": ("cortex-m4", "cortex-m7"),
    "thumbv8m.main": ("cortex-m33", "cortex-m55"),
    "armv7": ("generic", "cortex-a7", "cortex-a9"),
    "aarch64": ("generic", "cortex-a53", "cortex-a72", "cortex-a76"),
    "x86_64": ("x86-64", "x86-64-v3"),
    "riscv32": ("generic-rv32",),
    "riscv64": ("generic-rv64",),
}
_WITH_DOUBLES = ("cortex-m7", "cortex-m55")  # the microcontrollers among them whose FPU may have double precision
_RISC_V = {"riscv32": ("+m,+c", "ilp32"), "riscv64": ("+m,+a,+f,+d,+c", "lp64d")}
_SYSTEMS = r"((unknown|none|pc)-)*(eabi|eabihf|elf|none|linux(-(gnu|musl)(eabi|eabihf)?)?)"


@dataclass(frozen=True)
class Target:
    """Attributes:

    faster_cpu: a processor of the same triple that has double precision in hardware, if this one lacks it.
    """

    triple: str
    cpu: str
    features: str = ""
    abi: str = ""
    faster_cpu: str = ""

    def machine(self, level: int) -> Any:
        llvm.initialize_all_targets()
        llvm.initialize_all_asmprinters()
        return llvm.Target.from_triple(self.triple).create_target_machine(
            self.cpu, self.features, level, "pic" if self.has_system else "static", "small", abiname=self.abi
        )

    @property
    def has_system(self) -> bool:
        return "linux" in self.triple


def find_target(triple: str | None, cpu: str | None) -> Target:
    """Without either, this computer, with all that its processor can do."""
    own = Target(*host())
    if triple is None and cpu is None and own.has_system:
        return own
    triple = own.triple if triple is None else triple
    architecture, _, system = triple.partition("-")
    is_arm = architecture.startswith(("thumb", "arm"))
    if architecture not in _PROCESSORS or not re.fullmatch(_SYSTEMS, system) or is_arm != ("eabi" in system):
        raise InputError(
            f"--target {shorten(triple)} is not known. Name Linux or no system on {', '.join(_PROCESSORS)}, such as "
            "thumbv7em-none-eabihf for a Cortex-M4F or M7, or aarch64-linux-gnu."
        )
    known, has_fpu = _PROCESSORS[architecture], system.endswith("hf")
    if cpu not in (None, *known):
        raise InputError(f"--cpu {shorten(cpu)} is not known for {architecture}. Choose from: {', '.join(known)}.")
    if has_fpu and architecture in ("thumbv6m", "thumbv7m"):
        raise InputError(f"--target {triple}: that processor has no FPU. Name {triple.removesuffix('hf')}.")
    features, abi = _RISC_V.get(architecture, ("", ""))
    if is_arm:
        features = ("+vfp3d16" if architecture == "armv7" else "") if has_fpu else "+soft-float,-fpregs"
    faster = next((each for each in known if each in _WITH_DOUBLES and has_fpu and cpu not in _WITH_DOUBLES), "")
    system = re.sub(r"^((unknown|none|pc)-)*", "", system)
    whole = f"{architecture}-unknown-{system if system.startswith('linux') else f'none-{system}'}"
    return Target(whole.removesuffix("-none") if system == "none" else whole, cpu or known[0], features, abi, faster)
