#!/usr/bin/env python3
"""Rebuild the tree from a copy of a durable tier, with no Gleaner.

usage: rescue.py TIER NEW [MASTER-KEY]

TIER is the folder that holds gleaner.json. Files get their bytes, permissions
and times, but not their owners. What cannot be rescued is named, and the exit
status is then 1. docs/recovery.md describes the format. Encrypted files need the
file of the master key, and the Python package "cryptography".
"""
import base64
import calendar
import collections
import hashlib
import json
import os
import re
import struct
import sys
import time
import zlib

FORMAT = 1
SEGMENT = 256 << 10
master_key = None
former_key = None  # while the master key is being rotated: the old one, wrapped by the new
problems = 0


def visible(text):
    """Spell out what a terminal would act on rather than show."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text))


def complain(what, why):
    global problems
    problems += 1
    print(f"rescue: {os.fsdecode(what)!r}: {visible(why)}", file=sys.stderr)


def name_bytes(text):
    return base64.b64decode(text["base64"]) if isinstance(text, dict) else text.encode()


def read_object(path):
    """Return the lines of a snapshot or a segment, if it is whole."""
    with open(path, "rb") as file:
        *body, end = file.readlines()
    if json.loads(end)["end"]["sha256"] != hashlib.sha256(b"".join(body)).hexdigest():
        raise ValueError("it does not match its checksum")
    lines = [json.loads(line) for line in body]
    if lines[0]["header"]["format"] > FORMAT:
        sys.exit(f"rescue: {visible(path)} has a newer format than this script knows")
    return lines


def replay(folder):
    """Return the entries by parent and name, the versions by id, and the trash."""
    global former_key
    names = " ".join(os.listdir(folder))

    def last(kind):
        return max(map(int, re.findall(kind + r"-(\d+)\.jsonl", names)), default=0)

    try:
        with open(os.path.join(folder, "head.json"), "rb") as file:
            first = json.load(file)["snapshot"]
    except (OSError, ValueError, KeyError):
        first = last("snapshot")
    entries, versions, trash = collections.defaultdict(dict), {}, {}
    for n in range(first, max(first, last("segment")) + 1):
        path = os.path.join(folder, f"{'snapshot' if n == first else 'segment'}-{n:012}.jsonl")
        try:
            lines = read_object(path)
        except (OSError, ValueError, KeyError) as why:
            complain(path, f"skipped: {why}")
            continue
        for line in lines:
            if "entry" in line:
                entries[line["entry"]["parent"]][name_bytes(line["entry"]["name"])] = line["entry"]
            elif "version" in line:
                versions[line["version"]["id"]] = line["version"]
            elif "registry" in line:
                former_key = line["registry"].get("r/master-key-rotation", {}).get("former")
            elif "trash" in line:
                trash[line["trash"]["deleted"], line["trash"]["version"]] = line["trash"]
    return entries, versions, trash


def decrypted(source, version):
    """Yield the plain bytes of an encrypted version, a segment at a time."""
    if master_key is None:
        raise ValueError("it is encrypted; give the master key's file too")
    from cryptography.exceptions import InvalidTag
    from cryptography.hazmat.primitives.ciphers.aead import AESGCM

    def unwrap(master, text):
        wrapped = base64.b64decode(text)
        return AESGCM(master).decrypt(wrapped[1:13], wrapped[13:], None)

    chunks, at = base64.b64decode(version["chunks"]), 0
    try:
        try:
            key = AESGCM(unwrap(master_key, version["key"]))
        except InvalidTag:
            if former_key is None:
                raise
            key = AESGCM(unwrap(unwrap(master_key, former_key), version["key"]))
        for (_, offset, length, _), seal in zip(struct.iter_unpack(">16sQIQ", chunks), map(base64.b64decode, version["seals"])):
            while at < offset and (gap := source.read(min(offset - at, SEGMENT))):
                at += len(gap)
                yield gap
            for n, start in enumerate(range(0, length, SEGMENT)):
                sealed = source.read(min(SEGMENT, length - start)) + seal[11 + 16 * n:][:16]
                yield key.decrypt(seal[:11] + bytes([n]), sealed, struct.pack(">Q", offset))
            at += length
    except InvalidTag:
        raise ValueError("it is damaged, or that is another master key") from None


def plain(source, left):
    while block := source.read(min(left, 1 << 20)):
        left -= len(block)
        yield block


def copy(tier, version, path):
    left, adler = version["size"], 1
    if left == 0:
        return open(path, "xb").close()
    if "origin" in version and "object" not in version:
        raise ValueError(f"it was only cached; fetch it from {version['origin']['url']}")
    # It may have been flushed after the journal's last word on it.
    name = version.get("object") or f"data/{version['id'][-2:]}/{version['id']}"
    with open(os.path.join(tier, name), "rb") as source, open(path, "xb") as target:
        source.seek(version.get("offset", 0))
        for block in decrypted(source, version) if "key" in version else plain(source, left):
            target.write(block)
            left, adler = left - len(block), zlib.adler32(block, adler)
    if left or adler != int(version["adler32"], 16):
        raise ValueError("its bytes are damaged")


def chunk_ids(version):
    return [chunk[0] for chunk in struct.iter_unpack(">16s20x", base64.b64decode(version.get("chunks", "")))]


def earlier_states(versions, trash):
    """Return the flushed states that files had before, by the file's id or by their first chunk."""
    states = {}
    for item in sorted((item for item in trash.values() if "file" in item), key=lambda item: item["deleted"]):
        if "object" in versions.get(item["version"], {}):
            states[item["file"]["id"]] = versions[item["version"]]
    for version in sorted(versions.values(), key=lambda version: version["size"]):
        if version.get("state") == "retired" and "object" in version and "chunks" in version:
            states[chunk_ids(version)[0]] = version
    return states


def rescue_file(tier, version, name, entry, earlier):
    try:
        copy(tier, version, name)
    except FileNotFoundError:
        before = next((earlier[key] for key in chunk_ids(version) + [entry["id"]] if key in earlier), None)
        if before is None:
            raise
        copy(tier, before, name + b".earlier")
        os.chmod(name + b".earlier", int(entry["mode"], 8) & 0o777)
        raise ValueError("its latest state is not in the tier; one before it is beside it, with .earlier added to the name") from None


def set_attributes(name, entry):
    os.chmod(name, int(entry["mode"], 8) & 0o777)
    seconds = calendar.timegm(time.strptime(entry["modified"][:19], "%Y-%m-%dT%H:%M:%S"))
    os.utime(name, (seconds, seconds))


def rebuild(tier, new):
    """Go down into each folder, since a whole path may be longer than the system allows."""
    tier = os.path.abspath(tier)
    entries, versions, trash = replay(os.path.join(tier, "journal"))
    earlier, made = earlier_states(versions, trash), 0
    os.mkdir(new)
    os.chdir(new)
    names = [os.fsencode(new)]
    folders = [(root, entries.pop(root["id"], {})) for root in entries.pop(0, {}).values()]
    while folders:
        folder, waiting = folders[-1]
        if waiting:
            name, entry = waiting.popitem()
        else:  # a folder's time and mode are set after what is in it
            name, entry = names.pop(), folders.pop()[0]
            if not folders:
                break
            os.chdir(os.pardir)
        try:
            if entry.get("gone"):
                continue
            if name in (b"", b".", b"..") or os.path.basename(name) != name:
                raise ValueError("this system cannot have that name")
            if "version" in entry:
                rescue_file(tier, versions[entry["version"]], name, entry, earlier)
            elif entry is not folder:
                os.mkdir(name)
                os.chdir(name)
                names.append(name)
                folders.append((entry, entries.pop(entry["id"], {})))
                continue
            made += 1
            set_attributes(name, entry)
        except (OSError, ValueError, KeyError, ImportError, OverflowError) as why:
            complain(os.path.join(*names, name), why)
    print(f"Rescued {made} files and folders. Problems: {problems}.")


if __name__ == "__main__":
    if len(sys.argv) not in (3, 4):
        print(__doc__, file=sys.stderr)
        sys.exit(2)
    try:
        if len(sys.argv) == 4:
            with open(sys.argv[3], encoding="utf-8-sig") as file:
                master_key = bytes.fromhex(file.read().split()[-1])
        rebuild(*sys.argv[1:3])
    except (OSError, ValueError, IndexError) as why:
        sys.exit(f"rescue: {visible(why)}")
    sys.exit(1 if problems else 0)
