package namespace

import (
	"bytes"
	"context"
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/gleaner-grid/gleaner/internal/chunk/checksum"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/text/journal"
	"github.com/gleaner-grid/gleaner/metadata/kv"
	"github.com/gleaner-grid/gleaner/metadata/namespace/internal/record"
)

// stateNames are the journal's words. Interrupted uploads are not journaled.
var stateNames = map[State]string{StateLive: "live", StateTrashed: "trashed", StateRetired: "retired"}

// Export emits lines for the journal, all read in one transaction. The first is a
// journal.Header with only the count of changes filled in. Then come all records
// if whole is true, or else those changed since the last call of Exported.
// emit must not call the namespace.
func (n *Namespace) Export(ctx context.Context, whole bool, emit func(journal.Line) error) error {
	err := n.store.View(ctx, func(r kv.Reader) error {
		s := snapshot{r}
		change, err := s.counter(changeKey)
		if err != nil {
			return err
		}
		if err := emit(journal.Line{Header: &journal.Header{Mark: core.Mark{Change: core.Change(change)}}}); err != nil {
			return err
		}
		if whole {
			return s.exportAll(emit)
		}
		// Each record that the journal lacks has a note, whose key ends in the record's key.
		return r.Scan([]byte(notePrefix), nil, func(key, value []byte) error {
			var note record.Note
			if err := decode(key, value, &note); err != nil {
				return err
			}
			return s.export(key[len(notePrefix):], core.Path(note.GetPath()), emit)
		})
	})
	if err != nil {
		return err
	}
	return n.Sync(ctx)
}

func (s snapshot) exportAll(emit func(journal.Line) error) error {
	root, err := s.root()
	if err != nil {
		return err
	}
	root.Name = ""
	err = descend(Visit{Entry: root.Entry, Path: core.Root}, 0, func(parent core.EntryID, v Visit) error {
		return emit(journal.Line{Entry: &journal.Entry{Parent: parent, Name: journal.Text(v.Name), Path: journal.Text(v.Path), Attributes: exportAttributes(v.Entry)}})
	}, func(dir core.EntryID, after string) ([]core.Entry, error) { return s.children(dir, after, walkPage) })
	for _, prefix := range []string{versionPrefix, trashPrefix, usagePrefix} {
		if err == nil {
			err = s.reader.Scan([]byte(prefix), nil, func(key, _ []byte) error {
				if !isJournaled(key) {
					return nil
				}
				return s.export(key, "", emit)
			})
		}
	}
	return err
}

func (s snapshot) export(key []byte, path core.Path, emit func(journal.Line) error) (err error) {
	var line journal.Line
	switch {
	case bytes.HasPrefix(key, []byte(entryPrefix)):
		line.Entry, err = s.exportEntry(key, path)
	case bytes.HasPrefix(key, []byte(trashPrefix)):
		line.Trash, err = s.exportTrash(key)
	case bytes.HasPrefix(key, []byte(usagePrefix)):
		var r record.Usage
		_, err = s.get(key, &r)
		line.Usage = &journal.Usage{Owner: journal.Text(key[len(usagePrefix):]), Used: core.Bytes(r.GetUsed()), Quota: core.Bytes(r.GetQuota())}
	default:
		if line.Version, err = s.exportVersion(decodeID(key[len(versionPrefix):])); line.Version == nil {
			return err
		}
	}
	if err != nil {
		return err
	}
	return emit(line)
}

func exportAttributes(e core.Entry) *journal.Attributes {
	return &journal.Attributes{
		ID: e.ID, Owner: journal.Text(e.Owner), Group: journal.Text(e.Group), Mode: fmt.Sprintf("%04o", e.Mode),
		Modified: e.ModTime, Size: e.Size, Version: e.Version, Policy: e.Policy,
	}
}

func (s snapshot) exportEntry(key []byte, path core.Path) (*journal.Entry, error) {
	parent, name := splitEntryKey(key)
	found, err := s.load(key, name)
	line := &journal.Entry{Parent: parent, Name: journal.Text(name), Path: journal.Text(path), Gone: !found.exists()}
	if found.exists() {
		line.Attributes = exportAttributes(found.Entry)
	}
	return line, err
}

func (s snapshot) exportTrash(key []byte) (*journal.Trash, error) {
	var r record.Trashed
	found, err := s.get(key, &r)
	deleted, id := splitTrashKey(key)
	line := &journal.Trash{Deleted: deleted, Version: id, Gone: !found}
	if found && err == nil {
		item := decodeTrashed(&r)
		line.Path, line.By, line.File = journal.Text(item.Path), journal.Text(item.By), exportAttributes(item.Entry)
		for _, dir := range r.GetParents() {
			line.Parents = append(line.Parents, exportAttributes(decodeEntry("", dir)))
		}
	}
	return line, err
}

func (s snapshot) exportVersion(id core.VersionID) (*journal.Version, error) {
	h, err := s.header(id)
	if fault.Is(err, fault.NotFound) {
		return &journal.Version{ID: id, Gone: true}, nil
	} else if err != nil || State(h.GetState()) == StatePending {
		return nil, err
	}
	v, err := s.withChunks(id, h)
	line := &journal.Version{
		ID: id, State: stateNames[v.State], Size: v.Size, Replicas: v.Replicas, Scratch: v.Scratch, Pinned: v.Pinned, Created: v.Created,
		Adler32: binary.BigEndian.AppendUint32(nil, uint32(checksum.FileAdler(v.Version))),
		MD5:     v.Digests.MD5, SHA1: v.Digests.SHA1, SHA256: v.Digests.SHA256, CRC32C: v.Digests.CRC32C, Chunks: packChunks(v.Chunks),
		Origin: v.Origin, Imports: v.Imports, Key: []byte(v.Key), Seals: packSeals(v.Chunks), Erasure: v.Code, Parity: packChunks(v.Parity),
		Loss: v.Loss,
	}
	if slices.ContainsFunc(v.Chunks, core.Chunk.Unseen) {
		line.Adler32 = nil
	}
	if h.GetDeleted() != nil {
		line.Deleted = decodeTime(h.GetDeleted())
	}
	if v.Durable != nil {
		line.Object, line.Offset = v.Durable.Object, v.Durable.Offset
		if sum := v.Durable.Sum; sum.Known {
			line.ObjectCRC32C = binary.BigEndian.AppendUint32(nil, sum.CRC32C)
		}
	}
	return line, err
}
