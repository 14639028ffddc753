package metadatatest

import (
	"testing"

	"github.com/gleaner-grid/gleaner/internal/chunk/chunkio"
	"github.com/gleaner-grid/gleaner/internal/store"
	"github.com/gleaner-grid/gleaner/internal/store/storetest"
)

func TestTheServiceKeepsTheStoreContract(t *testing.T) {
	storetest.Run(t, func(t *testing.T, originURL string) (store.Store, *chunkio.Client) {
		s := New(t, Options{Origins: []string{originURL}})
		s.AddBenefactor("127.0.0.1")
		return s.Service, s.Chunks
	})
}
