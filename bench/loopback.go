package main

import (
	"fmt"
	"path/filepath"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/security/gsi/gsitest"
	"github.com/gleaner-grid/gleaner/internal/testbed"
)

const (
	loopbackNodes = 4
	largeFile     = core.GiB
	smallFile     = 16 * core.KiB
	smallFiles    = 2000
	loginRepeats  = 5
)

// loopback is Gleaner with four benefactor processes, and Globus's server with and without GSI.
type loopback struct {
	*site
	gleaner       *store
	plain, secure *testbed.Globus
	proxyEnv      []string
	tree          string
}

func (s *site) onLoopback() *loopback {
	if s.loopback != nil {
		return s.loopback
	}
	pki, err := gsitest.New(s.Folder("grid-security"))
	s.Must(err)
	user, err := pki.User("bench")
	s.Must(err)
	s.Must(pki.Map(user.Subject, "bench"))
	proxy, err := user.ProxyFile(gsitest.ProxyOptions{})
	s.Must(err)
	l := &loopback{site: s, proxyEnv: pki.Env(proxy), plain: s.Globus(nil), secure: s.GridGlobus(pki, 0, user.Subject)}
	s.note(l.plain.Process, "globus-gridftp-server at "+l.plain.Addr)
	s.note(l.secure.Process, "globus-gridftp-server with GSI at "+l.secure.Addr)
	l.gleaner = s.newStore(nil, nil, make([]*testbed.Host, loopbackNodes), "--grid-security", pki.Dir)
	s.loopback = l
	return l
}

func (l *loopback) smallTree() string {
	if l.tree == "" {
		l.tree = l.Path("tree")
		for i := range max(2, int(smallFiles*l.scale)) {
			l.WriteFile(filepath.Join(l.tree, fmt.Sprintf("file%04d", i)), testbed.Synthetic(uint64(i), smallFile))
		}
	}
	return l.tree
}

// duel is the race in which ours may take at most target times the peer's time.
func duel(ours, peer *contender, target float64) race {
	return race{contenders: []*contender{ours, peer}, goals: []goal{timeOver("time, over that of "+peer.name, ours, peer, target)}}
}

func timeOver(name string, ours, peer *contender, target float64) goal {
	return goal{name: name, of: ours, peers: []*contender{peer}, byTime: true, target: target}
}

func plainDownload(s *site) race {
	return s.onLoopback().plainDuel(s.file(1, largeFile), parallel(nil))
}

func smallDownload(s *site) race {
	l := s.onLoopback()
	return l.plainDuel(l.smallTree(), recursive(nil))
}

func (l *loopback) plainDuel(local string, client stockClient) race {
	return duel(
		l.download("Gleaner", local, client.get(l.gleaner.anonymous(l.gleaner.fill(single, local)))),
		l.download("Globus", local, client.get(l.plain.URL(l.offer(l.plain.Dir, local)))), 1)
}

func gsiDownload(s *site) race {
	return s.onLoopback().gsiDuel(s.file(1, largeFile), parallel(nil), 0.75)
}

func privateDownload(s *site) race {
	return s.onLoopback().gsiDuel(s.file(1, largeFile), parallel(nil, "-dcpriv"), 0.85)
}

func gsiLogin(s *site) race {
	r := s.onLoopback().gsiDuel(s.File(1, smallFile), stockClient{}, 0.4)
	r.repeats = loginRepeats
	return r
}

func (l *loopback) gsiDuel(local string, client stockClient, target float64) race {
	client.env = l.proxyEnv
	return duel(
		l.download("Gleaner", local, client.get(l.gleaner.GridURL(l.gleaner.fill(single, local)))),
		l.download("Globus", local, client.get(l.secure.GridURL("/"+l.offer(l.secure.Dir, local)))), target)
}

func relay(s *site) race {
	g, peer, file := s.onLoopback().gleaner, s.Vsftpd(nil), s.file(1, largeFile)
	s.note(peer.Process, "vsftpd at "+peer.Addr)
	return duel(
		s.download("Gleaner", file, curlGet(nil, g.anonymous(g.fill(single, file)))),
		s.download("vsftpd", file, curlGet(nil, peer.URL(s.offer(peer.Dir, file)))), 1.25)
}

// upload has Globus's copy synced within its time, since its server never does that.
func upload(s *site) race {
	l, file := s.onLoopback(), s.file(1, largeFile)
	peer := l.globusUpload("Globus, then sync", "upload", file, parallel(nil))
	peer.followUps = []testbed.Command{{Args: []string{"sync", filepath.Join(l.plain.Dir, "upload")}}}
	return l.uploadDuel("/upload", file, parallel(nil), peer)
}

// smallUpload has its target against Globus as it is, which syncs nothing.
func smallUpload(s *site) race {
	l := s.onLoopback()
	tree, client := l.smallTree(), recursive(nil)
	r := l.uploadDuel("/uploads", tree, client, l.globusUpload("Globus", "uploads", tree, client))
	synced := l.globusUpload("Globus, then one sync", "uploads", tree, client)
	synced.followUps = []testbed.Command{{Args: []string{"sync", "--file-system", l.plain.Dir}}}
	r.goals = append(r.goals, timeOver("time, over that of "+synced.name, r.contenders[0], synced, 0))
	r.contenders = append(r.contenders, synced)
	return r
}

func (l *loopback) uploadDuel(path, local string, client stockClient, peer *contender) race {
	g := l.gleaner
	r := duel(g.upload("Gleaner, one replica", local, single+path, client.put(local, g.anonymous(single+path))), peer, 1)
	byDefault := g.upload("Gleaner, default settings", local, path, client.put(local, g.anonymous(path)))
	r.contenders = append(r.contenders, byDefault)
	r.goals = append(r.goals, timeOver("the same, with default settings", byDefault, peer, 0))
	return r
}

func (l *loopback) globusUpload(name, stored, local string, client stockClient) *contender {
	return &contender{
		name: name, size: l.totalSize(local), clients: []testbed.Command{client.put(local, l.plain.URL(stored))},
		check: func() { l.compareAndRemove(local, filepath.Join(l.plain.Dir, stored)) },
	}
}
