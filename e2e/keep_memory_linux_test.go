package e2e

import (
	"fmt"
	"strings"
	"testing"

	"github.com/gleaner-grid/gleaner/internal/core"
)

// An S3 client that is not told an object's size takes a buffer of half a
// gigabyte for it. Most of that is never touched, so this counts what is mapped.
func TestKeepSmallFlushesTakeLittleMemory(t *testing.T) {
	b := newBed(t)
	bucket, _ := inBucket(b)
	k := keepIn(b, bucket)
	mapped := func() (kib core.Bytes) {
		_, rest, _ := strings.Cut(string(b.ReadFile(fmt.Sprintf("/proc/%d/status", k.PID()))), "VmData:")
		_, err := fmt.Sscan(rest, &kib)
		b.Must(err)
		return kib * core.KiB
	}
	c := k.Login()
	before := mapped()
	for i := range 20 {
		k.send(c, fmt.Sprint("STOR /", i), synthetic(uint64(i), 4*core.KiB))
	}
	k.settle()
	k.want(len(k.objects()) == 20 && mapped()-before < 128*core.MiB, "%d objects took %d bytes", len(k.objects()), mapped()-before)
}
