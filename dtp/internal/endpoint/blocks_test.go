package endpoint

import (
	"testing"
	"time"

	"github.com/gleaner-grid/gleaner/dtp/internal/eblock"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

func block(h eblock.Header, payload string) string {
	header := h.Encode()
	return string(header[:]) + payload
}

func TestKeptConnectionsCarryOneFileAfterAnother(t *testing.T) {
	receiver, addr := passive(t, loopback)
	sender := active(t, blockMode, 3, addr)
	// Both files are sent before the first is read, as when commands are pipelined.
	send(t, sender, blockMode, 6, 0, "file")
	send(t, sender, blockMode, 0, 0, "first ")
	must(t, sender.EndBlocks(3, false))
	send(t, sender, blockMode, 0, 0, "second")
	must(t, sender.EndBlocks(3, true))
	wantUpload(t, receiver, blockMode, "first file")
	wantUpload(t, receiver, blockMode, "second")
}

func TestStripeBlocksGoToEachReceiverInTurn(t *testing.T) {
	first, firstAddr := passive(t, loopback)
	second, secondAddr := passive(t, loopback)
	sender := active(t, blockMode, 2, firstAddr, secondAddr)
	send(t, sender, blockMode, 1, 3, "bcdefghijk")
	must(t, sender.EndBlocks(2, true))
	wantUpload(t, first, blockMode, ".bc...ghi")
	wantUpload(t, second, blockMode, "...def...jk")
}

func TestAnUploadWaitsForEveryEOD(t *testing.T) {
	receiver, addr := passive(t, loopback)
	early := active(t, blockMode, 1, addr)
	send(t, early, blockMode, 0, 0, "early ")
	must(t, early.EndBlocks(2, true))
	late := active(t, blockMode, 1, addr)
	defer time.AfterFunc(50*time.Millisecond, func() {
		if err := late.sendBlocks(t.Context(), 6, []byte("late"), 0); err == nil {
			_ = late.EndBlocks(0, true)
		}
	}).Stop()
	wantUpload(t, receiver, blockMode, "early late")
}

func TestARetiredConnectionIsNotCounted(t *testing.T) {
	receiver, addr := passive(t, loopback)
	leaving, staying := active(t, blockMode, 1, addr), active(t, blockMode, 1, addr)
	must(t, leaving.EndBlocks(0, false))
	must(t, staying.EndBlocks(2, false))
	wantUpload(t, receiver, blockMode, "")
	leaving.Retire()
	send(t, staying, blockMode, 0, 0, "alone")
	must(t, staying.EndBlocks(1, true))
	wantUpload(t, receiver, blockMode, "alone")
}

func TestAnUploadThatIsCutShortFails(t *testing.T) {
	for name, sent := range map[string]string{
		"before its EOD": block(eblock.Header{Length: 4}, "data"),
		"in a block":     block(eblock.Header{Length: 9}, "data"),
		"in a header":    block(eblock.Header{Length: 4}, "")[:5],
		"not in MODE E":  "this is plain text and no header",
	} {
		receiver, addr := passive(t, loopback)
		must(t, dialAndSend(t, addr, sent).Close())
		if _, err := receive(t.Context(), receiver, blockMode); !fault.Is(err, fault.Interrupted) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func TestABarrierPassesOnlyOnceTheReceiverHasBegun(t *testing.T) {
	receiver, addr := passive(t, loopback)
	sender := active(t, blockMode, 3, addr)
	if passed, err := sender.Barrier(20 * time.Millisecond); passed || err != nil {
		t.Fatalf("before the receiver began: %t, %v", passed, err)
	}
	received := make(chan error, 1)
	go func() {
		_, err := receive(t.Context(), receiver, blockMode)
		received <- err
	}()
	if passed, err := sender.Barrier(time.Minute); !passed || err != nil {
		t.Fatalf("after the receiver began: %t, %v", passed, err)
	}
	must(t, sender.EndBlocks(3, true)) // each barrier was one EOD
	must(t, <-received)
}
