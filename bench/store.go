package main

import (
	"encoding/json"
	"fmt"
	"os"
	"path"
	"path/filepath"
	"slices"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/protocol/api"
	"github.com/gleaner-grid/gleaner/internal/testbed"
)

const (
	// single is the folder whose policy is one replica. The rest of a store has the default three.
	single = "/single"
	// statusPause spaces out polls, each of which costs a process.
	statusPause = 100 * time.Millisecond
)

// store is Gleaner with its default settings, a folder as durable tier among
// them, except that anyone may write.
type store struct {
	*testbed.Server
	site *site
	// client and front are nil on loopback.
	client, front *testbed.Host
	nodes         []*testbed.Benefactor
	// filled has the path in the store of each local file put there, by its folder and local path.
	filled map[[2]string]string
	// held is the footprint when the store was last idle.
	held core.Bytes
}

func (s *site) newStore(client, front *testbed.Host, nodes []*testbed.Host, flags ...string) *store {
	flags = append([]string{"--benefactors", "0", "--anonymous", "write"}, flags...)
	g := &store{site: s, client: client, front: front, filled: map[[2]string]string{}}
	g.Server = s.Serve(testbed.Serve{Program: s.program, Host: front, Flags: flags})
	s.note(g.Process, fmt.Sprintf("gleaner serve --dir %s --ftp %s --http %s", g.Dir, g.FTP, g.HTTP))
	// Hosts share one kernel, where a governor would take the other hosts' work for its owner's.
	g.nodes = g.DonateOn(nodes, fmt.Sprint("--governor=", front == nil), "--space", "8GiB")
	for _, node := range g.nodes {
		s.note(node.Process, "  gleaner donate "+node.Dir)
	}
	g.folder(single, "--replicas", "1")
	s.stores = append(s.stores, g)
	return g
}

func (g *store) anonymous(path string) string { return "ftp://" + g.FTP + path }

// tell sends FTP commands.
func (g *store) tell(commands ...string) {
	args := []string{"--head", g.anonymous("/")}
	for _, command := range commands {
		args = append(args, "--quote", command)
	}
	g.site.finish(curl(g.client, args...))
}

// folder makes a folder with a policy, in which every user may write.
func (g *store) folder(path string, policy ...string) string {
	g.tell("MKD "+path, "SITE CHMOD 777 "+path)
	g.site.finish(g.Admin(slices.Concat([]string{"policy", "set", path}, policy)...))
	return path
}

// cp is `gleaner cp` on the client's host.
func (g *store) cp(from, to string) testbed.Command {
	command := g.Admin("cp", from, to)
	command.Host = g.client
	return command
}

func (g *store) cpGet(path string) func(to string) testbed.Command {
	return func(to string) testbed.Command { return g.cp("gleaner:"+path, to) }
}

// untimed does work with the front end's link widened, since all that is
// relayed or flushed would crawl through it. It returns when the store is idle.
func (g *store) untimed(work func()) {
	if g.front != nil {
		g.front.SetRate(clusterNodes * 2 * linkRate)
		defer g.front.SetRate(linkRate)
	}
	work()
	g.awaitIdle()
}

// clientFor returns a stock client that can copy a local file or folder.
func (g *store) clientFor(local string) stockClient {
	if g.site.contents(local)[0] == "" {
		return parallel(g.client)
	}
	return recursive(g.client)
}

// fill stores a local file or folder in a folder, unless it is there, and returns its path.
func (g *store) fill(folder, local string) string {
	key := [2]string{folder, local}
	if g.filled[key] == "" {
		g.filled[key] = path.Join(folder, fmt.Sprint("stored", len(g.filled)))
		g.untimed(func() { g.site.finish(g.clientFor(local).put(local, g.anonymous(g.filled[key]))) })
	}
	return g.filled[key]
}

// upload returns a contender whose client puts a copy of local at stored. Its
// check reads the copy back, and then deletes it for good.
func (g *store) upload(name, local, stored string, client testbed.Command) *contender {
	s, got := g.site, g.site.Path("read-back")
	check := func() {
		s.finish(g.clientFor(local).get(g.anonymous(stored))(got))
		s.compareAndRemove(local, got)
		g.discard(stored, local)
	}
	return &contender{name: name, size: s.totalSize(local), clients: []testbed.Command{client}, check: func() { g.untimed(check) }}
}

// discard deletes the stored copy of local, and waits until its space is free.
func (g *store) discard(stored, local string) {
	names := g.site.contents(local)
	var commands []string
	for _, name := range names {
		commands = append(commands, "DELE "+path.Join(stored, filepath.ToSlash(name)))
	}
	if names[0] != "" {
		commands = append(commands, "RMD "+stored)
	}
	g.tell(commands...)
	g.site.finish(g.Admin("trash", "empty"))
	// The durable tier's journal grows, so not all of the space comes back.
	limit := g.held + g.site.totalSize(local)/2 + core.MiB
	g.Until("the upload's space is free", func() error {
		if now := g.footprint(); now > limit {
			time.Sleep(statusPause)
			return fmt.Errorf("the store holds %d bytes, and held %d before", now, g.held)
		}
		return nil
	})
}

// footprint is the size of all replicas and of the durable tier.
func (g *store) footprint() (size core.Bytes) {
	roots := []string{filepath.Join(g.Dir, "durable")}
	for _, node := range g.nodes {
		roots = append(roots, filepath.Join(node.Dir, "chunks"))
	}
	for _, root := range roots {
		for _, name := range g.site.Files(root) {
			if info, err := os.Stat(filepath.Join(root, name)); err == nil { // else it has just been deleted
				size += core.Bytes(info.Size())
			}
		}
	}
	return size
}

func (g *store) fullStatus() (now api.Status) {
	g.site.Must(json.Unmarshal([]byte(g.site.Start(g.Admin("status", "--json")).Succeed().Stdout), &now))
	return now
}

// throttled counts the benefactors that the governor holds back. It takes any
// other work on this machine for an owner's.
func (g *store) throttled() (n int) {
	for _, node := range g.fullStatus().Benefactors {
		if node.Throttled {
			n++
		}
	}
	return n
}

// awaitIdle waits for flush and repair to end, and for the store to stop changing in size.
func (g *store) awaitIdle() {
	g.held = -1
	g.Until("flush, repair and deletion are done", func() error {
		now, before := g.fullStatus(), g.held
		g.held = g.footprint()
		if now.Backlog == 0 && now.JournalCurrent && now.FilesNotDurable+now.ChunksUnderReplicated+now.ChunksUnavailable+now.FilesNotCoded+now.Repairs == 0 && g.held == before {
			return nil
		}
		time.Sleep(statusPause)
		return fmt.Errorf("the status is %+v", now)
	})
}
