"""Who may write to a folder on Windows, read from its security descriptor in text form (SDDL)."""

import ctypes
import re
from pathlib import Path
from typing import Any

# The system, the administrators, the built-in administrator, and the owner under its two names.
_TRUSTED = {"SY", "BA", "LA", "OW", "CO"}
_READING = {"FR", "FX", "GR", "GX", "RC", "CC", "SW", "WP", "LO"}
_READING_BITS = 0xA01200A9
_FILE = 1
_OWNER_AND_ACCESS = 0x5
_TOKEN_USER = 1
_THIS_PROCESS_TOKEN = -4


def only_for(user: str, descriptor: str) -> bool:
    """Whether no account but this SID, and those that can do anything anyway, may write."""
    trusted = {user, *_TRUSTED}
    owner = re.match(r"O:(S-[\d-]+|\w\w)", descriptor)
    _, listed, rules = descriptor.partition("D:")
    if not owner or owner[1] not in trusted or not listed or "NO_ACCESS_CONTROL" in rules:
        return False
    for rule in re.findall(r"\(([^()]*;[^()]*)", rules):
        kind, _, rights, _, _, account, *_ = rule.split(";")
        if rights.startswith("0x"):
            writes = int(rights, 16) & ~_READING_BITS
        else:
            writes = set(re.findall("..", rights)) - _READING
        if writes and not kind.endswith("D") and account not in trusted:  # D denies
            return False
    return True


def is_private(folder: Path) -> bool:
    """Raises `OSError` if Windows will not say."""
    windows: Any = ctypes
    security = windows.WinDLL("advapi32")
    memory = windows.WinDLL("kernel32")
    descriptor = ctypes.c_void_p()
    text = ctypes.c_wchar_p()
    sid = ctypes.c_wchar_p()
    user = (ctypes.c_void_p * 64)()
    size = ctypes.c_ulong()
    token = ctypes.c_void_p(_THIS_PROCESS_TOKEN)
    unused = (None,) * 4
    try:
        failed = security.GetNamedSecurityInfoW(
            str(folder), _FILE, _OWNER_AND_ACCESS, *unused, ctypes.pointer(descriptor)
        )
        if failed or not (
            security.ConvertSecurityDescriptorToStringSecurityDescriptorW(
                descriptor, 1, _OWNER_AND_ACCESS, ctypes.pointer(text), None
            )
            and security.GetTokenInformation(
                token, _TOKEN_USER, user, ctypes.sizeof(user), ctypes.pointer(size)
            )
            and security.ConvertSidToStringSidW(ctypes.c_void_p(user[0]), ctypes.pointer(sid))
        ):
            raise OSError(0, "its permissions could not be read")
        return only_for(sid.value or "", text.value or "")
    finally:
        for pointer in (descriptor, text, sid):
            memory.LocalFree(pointer)
