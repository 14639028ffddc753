package main

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net"
	"sync"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/testbed"
)

const (
	crowdSessions = 2000
	crowdTarget   = 512 * core.MiB
	// Together the uploads, and the downloads, are several times the relay's memory.
	crowdUpload, crowdDownload = 10 * core.MiB, 24 * core.MiB
	crowdPatience              = 5 * time.Minute
)

type crowdFigures struct {
	loggedIn, peak footprint
	cpu            time.Duration
}

func manySessions(b *testbed.Bed, gleaner string, _ int) bool {
	fmt.Print("  Default settings and four benefactor processes. One session in ten transfers through the relay:\n" +
		"  half upload 10 MiB and half download 24 MiB, and all are under way before any ends.\n" + memoryMethod)
	small := apart(b, func(b *testbed.Bed) crowdFigures { return crowd(b, gleaner, crowdSessions/tenth) })
	full := apart(b, func(b *testbed.Bed) crowdFigures { return crowd(b, gleaner, crowdSessions) })
	g := newGrowth("200 sessions", "2,000 sessions")
	g.memory("front end, all logged in", small.loggedIn, full.loggedIn)
	g.memory("front end at its peak", small.peak, full.peak)
	g.seconds("front end's processor time", small.cpu, full.cpu)
	g.target("under 512 MiB resident", full.peak.resident < crowdTarget)
	return !g.missed
}

func crowd(b *testbed.Bed, gleaner string, count int) (f crowdFigures) {
	s := b.Serve(testbed.Serve{Program: gleaner, Flags: []string{"--benefactors", "0"}})
	server := watch(b, s.Process)
	s.Donate(4, "--space", "8GiB")
	source := b.File(1, crowdDownload)
	b.Start(curl(nil, "--upload-file", source, s.URL("/shared"))).Succeed()
	content := b.ReadFile(source)
	upload := func(i int) []byte { return content[i:][:crowdUpload] }

	sessions := make([]*testbed.Control, count)
	for i := range sessions {
		sessions[i] = s.Login()
	}
	f.loggedIn = server.now()

	busy := sessions[:count/10]
	conns := make([]net.Conn, len(busy))
	for i, c := range busy {
		conns[i] = c.Passive()
		b.Must(conns[i].SetDeadline(time.Now().Add(crowdPatience)))
		if i%2 == 0 {
			c.Do(fmt.Sprint("STOR /upload", i), 1)
		} else {
			c.Do("RETR /shared", 1)
		}
	}
	var begun, pumps sync.WaitGroup
	begun.Add(len(busy))
	errs := make([]error, len(busy))
	for i, conn := range conns {
		pumps.Go(func() {
			move, data := receiveExactly, content
			if i%2 == 0 {
				move, data = sendAll, upload(i)
			}
			first := move(conn, data[:core.BlockSize])
			begun.Done()
			begun.Wait()
			errs[i] = errors.Join(first, move(conn, data[core.BlockSize:]), conn.Close())
		})
	}
	pumps.Wait()
	b.Must(errors.Join(errs...))
	for _, c := range busy {
		c.Expect(226)
	}
	for i := 0; i < len(busy); i += 2 {
		conn := busy[i].Passive()
		busy[i].Do(fmt.Sprint("RETR /upload", i), 1)
		b.Must(errors.Join(receiveExactly(conn, upload(i)), conn.Close()))
		busy[i].Expect(226)
	}
	for _, c := range sessions {
		c.Do("NOOP", 200)
	}
	s.AwaitQuiet()
	f.peak, f.cpu = server.peak(), server.cpu()
	return f
}

func sendAll(conn net.Conn, data []byte) error {
	_, err := conn.Write(data)
	return err
}

func receiveExactly(conn net.Conn, want []byte) error {
	buffer := make([]byte, core.BlockSize)
	for len(want) > 0 {
		n, err := io.ReadFull(conn, buffer[:min(len(buffer), len(want))])
		if err != nil {
			return fmt.Errorf("a download ended %d bytes short: %w", len(want)-n, err)
		}
		if !bytes.Equal(buffer[:n], want[:n]) {
			return errors.New("a download differs from its source")
		}
		want = want[n:]
	}
	return nil
}
