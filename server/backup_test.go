package server

import (
	"bytes"
	"errors"
	"io"
	"os"
	"path/filepath"
	"testing"

	"github.com/gleaner-grid/gleaner/conf"
	"github.com/gleaner-grid/gleaner/internal/testbed"
	"github.com/gleaner-grid/gleaner/metadata/kv"
	"github.com/gleaner-grid/gleaner/metadata/kv/bolt"
	"github.com/gleaner-grid/gleaner/metadata/kv/move"
)

func TestAStalledBackupLetsTheMetadataReuseItsPages(t *testing.T) {
	const valueSize, rewrites = 1 << 20, 60
	b := testbed.New(t)
	s := &lead{server: &server{settings: conf.Server{Dir: b.Folder("server")}}}
	b.Must(os.Mkdir(s.path(spoolFolder), 0o700))
	store, err := bolt.Open(s.path(metadataFile))
	b.Must(err)
	defer store.Close()
	s.store = store
	put := func(fill byte) {
		b.Must(store.Update(t.Context(), func(t kv.Txn) error { return t.Put([]byte("k"), bytes.Repeat([]byte{fill}, valueSize)) }))
	}
	put(0)

	reader, writer := io.Pipe()
	defer reader.Close()
	go func() { writer.CloseWithError(s.backUp(t.Context(), writer)) }()
	first := make([]byte, 1)
	_, err = reader.Read(first)
	b.Must(err)
	for i := range rewrites {
		put(byte(i + 1))
	}
	if size := b.Size(s.path(metadataFile)); size > 32<<20 {
		t.Errorf("the metadata's file grew to %d bytes", size)
	}

	b.Must(move.Read(io.MultiReader(bytes.NewReader(first), reader))(func(_, value []byte) error {
		if !bytes.Equal(value, make([]byte, valueSize)) {
			return errors.New("the backup is not of the moment when it began")
		}
		return nil
	}))
	if left := b.Files(filepath.Join(s.settings.Dir, spoolFolder)); len(left) > 0 {
		t.Errorf("it left %q", left)
	}
}
