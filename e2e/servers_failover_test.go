package e2e

import (
	"context"
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"

	library "github.com/gleaner-grid/gleaner/client"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/testbed"
)

// diary writes files of its own through the client library, which was told of one server only.
type diary struct {
	mu   sync.Mutex
	kept []int
}

func page(n int) (name string, content []byte) {
	return fmt.Sprint("/page", n), synthetic(uint64(n), chunkSize+core.Bytes(n))
}

func (d *diary) write(ctx context.Context, store *library.Client) {
	for n := 0; ctx.Err() == nil; n++ {
		name, content := page(n)
		w, err := store.Create(ctx, name, nil)
		if err == nil {
			_, err = w.Write(content)
			if err == nil && w.Close() == nil {
				d.mu.Lock()
				d.kept = append(d.kept, n)
				d.mu.Unlock()
			}
			w.Abort()
		}
		time.Sleep(lookPause)
	}
}

func (d *diary) pages() int {
	d.mu.Lock()
	defer d.mu.Unlock()
	return len(d.kept)
}

func TestTheStoreOutlivesItsLeader(t *testing.T) {
	t.Parallel()
	for name, strike := range map[string]func(peer, testbed.Etcd) (heal func()){
		"killed with a member of etcd": func(leader peer, etcd testbed.Etcd) func() {
			etcd.Leader().Kill()
			leader.Kill()
			return leader.Server.Start
		},
		"cut off": func(leader peer, _ testbed.Etcd) func() { return leader.cutOff() },
		"frozen":  func(leader peer, _ testbed.Etcd) func() { leader.Freeze(); return leader.Thaw },
	} {
		t.Run(name, func(t *testing.T) {
			b := newBed(t)
			etcd := members(b, 3)
			first, second, _ := twoServers(b, etcd, 3, "--anonymous", "write", "--trash", "0s")
			store, err := library.Dial(t.Context(), library.Config{Server: first.cables[3].Addr, Fingerprint: first.status().Fingerprint})
			b.Must(err)
			defer store.Close()

			history, own := &historian{began: time.Now()}, &diary{}
			ctx, stop := context.WithCancel(t.Context())
			var clients sync.WaitGroup
			defer stop()
			for id := range 4 {
				clients.Go(func() { history.work(ctx, id, []peer{first, second}[id%2].Server) })
			}
			clients.Go(func() { own.write(ctx, store) })
			goOn := func() {
				writes, pages := history.writes(), own.pages()
				second.eventually("writes go on", func() bool { return history.writes() > writes+40 && own.pages() > pages+4 })
			}
			goOn()
			heal := strike(first, etcd)
			goOn()
			second.want(strings.Contains(second.get("/metrics"), "gleaner_leader 1"), "the second server does not lead")
			heal()
			first.sees(2, 3)
			goOn()
			stop()
			clients.Wait()

			t.Logf("%d operations; the longest pause in FTP writes was %v", len(history.operations), history.longestPause())
			if verdict := porcupine.CheckOperationsTimeout(namespaceModel, history.operations, testbed.Patience); verdict != porcupine.Ok || history.odd != nil {
				t.Errorf("the history is %s; odd replies: %q", verdict, history.odd)
			}
			now := second.settle()
			second.want(!now.Frozen, "deletion is frozen: %+v", now.Attention)
			second.do("check", "--read-data")
			readAll := func(k keeper) {
				c := k.Login()
				for _, n := range own.kept {
					name, content := page(n)
					k.arrives(download(c, "RETR "+name), content)
				}
			}
			readAll(first.keeper)
			first.Kill()
			recovered, _ := second.recovered()
			readAll(recovered)
		})
	}
}

func TestWithoutAQuorumClientsAreToldToTryAgain(t *testing.T) {
	b := newBed(t)
	etcd := members(b, 3)
	first, second, donors := twoServers(b, etcd, 2, "--replicas", "2", "--trash", "0s")
	content := first.write("/f", 1)
	sessions := []*testbed.Control{first.Login(), second.Login()}
	etcd[0].Kill()
	etcd[1].Kill()
	for _, c := range sessions {
		c.Do("SIZE /f", 4)
		c.Do("MKD /d", 4)
	}
	for _, s := range []peer{first, second} {
		got := b.Try("curl", "-sS", s.URL("/f"))
		s.want(got.Code != 0 && strings.Contains(got.Stderr, "451"), "curl gave %+v", got)
		s.want(strings.Contains(b.Run("curl", "-sS", "http://"+s.HTTP+"/readyz").Stdout, "no server leads"), "it seems ready")
		wantFailure(b, s.try("status"), 1, "quorum")
	}
	etcd[0].Restart()
	first.sees(2, 2)
	second.sees(2, 2)
	for _, c := range sessions {
		first.arrives(download(c, "RETR /f"), content)
	}
	first.want(len(replicasOn(donors...)) == 2*keptChunks, "replicas went")
}
