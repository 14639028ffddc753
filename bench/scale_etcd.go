package main

import (
	"encoding/json"
	"fmt"
	"strings"
	"time"

	"github.com/gleaner-grid/gleaner/internal/protocol/api"
	"github.com/gleaner-grid/gleaner/internal/testbed"
	"github.com/gleaner-grid/gleaner/internal/text/units"
)

// etcdFiles has no target. It is the ground for the ceiling that the manual gives.
func etcdFiles(b *testbed.Bed, gleaner string, _ int) bool {
	fmt.Println("  Synthetic files of one chunk are moved to one member of etcd, with its default limits.")
	for _, files := range []int{bigStoreFiles / tenth, bigStoreFiles} {
		fmt.Println(apart(b, func(b *testbed.Bed) string {
			s := b.Serve(testbed.Serve{Program: gleaner, Flags: []string{"--benefactors", "0"}})
			s.Kill()
			fillStore(b, s, files, bigStoreNodes)
			etcd := b.Etcd(make([]*testbed.Host, 1))
			migrate := s.Admin("migrate", "--to", "etcd", "--etcd", etcd.URLs())
			migrate.Limit = transferLimit
			moved := b.Start(migrate).Succeed().Took
			s.AddFlags("--etcd", etcd.URLs())
			began := time.Now()
			s.Start()
			s.Login().Do("SIZE "+filledPath(files-1), 213)
			serving := time.Since(began)
			var status api.Status
			b.Must(json.Unmarshal([]byte(b.Start(s.Admin("status", "--json")).Succeed().Stdout), &status))
			var held float64
			_, metric, _ := strings.Cut(b.Run("curl", "-sS", etcd.URLs()+"/metrics").Stdout, "\netcd_mvcc_db_total_size_in_bytes ")
			_, err := fmt.Sscan(metric, &held)
			b.Must(err)
			return fmt.Sprintf("  %d files: moved in %.0f s. A file counts as %d bytes, and takes %.0f of etcd's. A new leader serves after %.1f s, with %s of its own memory.",
				files, moved.Seconds(), int(status.MetadataBytes)/files, held/float64(files), serving.Seconds(), units.FormatBytes(watch(b, s.Process).now().own))
		}))
	}
	return true
}
