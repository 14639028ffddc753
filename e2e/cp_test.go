package e2e

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/security/gsi/gsitest"
	"github.com/gleaner-grid/gleaner/internal/testbed"
)

// operate runs a subcommand as the operator.
func (s store) operate(args ...string) testbed.Result {
	s.Helper()
	return s.Bed.Start(s.Admin(args...)).Wait()
}

func (s store) cp(args ...string) string {
	s.Helper()
	return s.Bed.Start(s.Admin(append([]string{"cp"}, args...)...)).Succeed().Stdout
}

// cpFromPipe starts an upload of what the test writes.
func (s store) cpFromPipe(dest string, flags ...string) (*testbed.Process, *os.File) {
	r, w, err := os.Pipe()
	s.Must(err)
	defer r.Close()
	s.Cleanup(func() { _ = w.Close() })
	command := s.Admin(append([]string{"cp", "-", dest}, flags...)...)
	command.Stdin = r
	return s.Bed.Start(command), w
}

func TestCpCopiesTreesAndLsListsThem(t *testing.T) {
	s := serve(newBed(t), "--durable", "none")
	tree, back := s.Path("tree"), s.Folder("back")
	names := []string{"-r", "big", "empty", "sub/deep/\x1b[2J", "sub/größe *?%41", "sub/not utf-8 \xff", "sub/" + strings.Repeat("n", 255), "~"}
	for i, name := range names {
		s.WriteFile(filepath.Join(tree, name), testbed.Synthetic(uint64(i), map[string]core.Bytes{"big": someSize - 100, "empty": -100}[name]+100))
	}
	s.Must(os.Mkdir(filepath.Join(tree, "hollow"), 0o755))
	s.cp("-r", tree, "gleaner:/")
	s.cp("-r", "gleaner:/tree", "gleaner:/twin")
	s.cp("-r", "gleaner:/twin/.", back)
	stat := func(root, name string) os.FileInfo {
		info, err := os.Stat(filepath.Join(root, name))
		s.Must(err)
		return info
	}
	for _, name := range names {
		if s.Same(filepath.Join(tree, name), filepath.Join(back, name)); stat(tree, name).ModTime().Unix() != stat(back, name).ModTime().Unix() {
			t.Errorf("%q lost its time", name)
		}
	}
	stat(back, "hollow")

	transfers := strings.Count(s.Stderr(), "library")
	s.cp("-r", tree, "gleaner:/")
	s.cp("-r", "gleaner:/twin/.", back)
	if again := strings.Count(s.Stderr(), "library"); transfers != 4*len(names) || again != transfers {
		t.Errorf("the log has %d transfers, and %d after a second run", transfers, again)
	}
	// Only the checksum tells this change.
	changed, when := filepath.Join(tree, "~"), stat(tree, "~").ModTime()
	s.WriteFile(changed, testbed.Synthetic(99, 100))
	s.Must(os.Chtimes(changed, when, when))
	s.cp("-r", tree, "gleaner:/")
	if s.cp("gleaner:/tree/~", "gleaner:/tree/big", "-") != string(s.ReadFile(changed))+string(s.ReadFile(filepath.Join(tree, "big"))) {
		t.Error("standard output is not the two files in turn")
	}
	if relayed := s.Status().RelayedBytes; relayed != 0 {
		t.Errorf("%d bytes went through the front end", relayed)
	}

	for args, want := range map[string]string{
		"ls":               "tree/\ntwin/\n",
		"ls gleaner:/tree": "-r\nbig\nempty\nhollow/\nsub/\n~\n",
		"ls gleaner:/tree/big gleaner:/tree/hollow /twin/empty": "/tree/big\n/twin/empty\n",
	} {
		if got := s.operate(strings.Fields(args)...); got.Stdout != want || got.Code != 0 {
			t.Errorf("%s gave %+v, want %q", args, got, want)
		}
	}
	if got := s.operate("ls", "-lR", "gleaner:/tree").Stdout; strings.Count(got, "\n") != len(names)+3 || strings.Contains(got, "\x1b") || !strings.Contains(got, fmt.Sprint(int64(someSize))) {
		t.Errorf("ls -lR gave %q", got)
	}
	var entry struct {
		Path, Mode string
		Size       core.Bytes
	}
	if err := json.Unmarshal([]byte(s.operate("ls", "--json", "gleaner:/tree/big").Stdout), &entry); err != nil || entry.Path != "/tree/big" || entry.Mode != "0644" || entry.Size != someSize {
		t.Errorf("ls --json gave %+v, %v", entry, err)
	}

	wantFailure(s.Bed, s.operate("ls", "gleaner:/missing"), 1, "/missing")
	wantFailure(s.Bed, s.operate("cp", changed), 2, "at least 2")
	wantFailure(s.Bed, s.operate("cp", changed, back), 2, "gleaner:/path")
	wantFailure(s.Bed, s.operate("cp", "-", "gleaner:/tree"), 2, "no name")
	wantFailure(s.Bed, s.operate("cp", tree, "gleaner:/x"), 1, "give -r")
	wantFailure(s.Bed, s.operate("cp", "-r", "gleaner:/tree", "gleaner:/tree/sub"), 1, "into itself")
	wantFailure(s.Bed, s.operate("cp", changed, changed, "gleaner:/tree/big"), 1, "not a directory")
	s.WriteFile(filepath.Join(tree, "line\nbreak"), strings.NewReader("refused"))
	wantFailure(s.Bed, s.operate("cp", "-r", tree, "missing", "gleaner:/"), 1, fmt.Sprint("not copied: 2; copied: ", len(names)))
}

func TestCpResumes(t *testing.T) {
	const chunks, sent = 20, 8
	s, donors := serveDonated(newBed(t), 1, "--replicas", "1", "--durable", "none")
	file := s.File(1, chunks*chunkSize)
	data := s.ReadFile(file)
	password := s.Path("password") // curl is to see the same user's upload
	s.WriteFile(password, strings.NewReader(s.Password))
	upload, pipe := s.cpFromPipe("gleaner:/f", "--user", "gleaner", "--password-file", password)
	_, err := pipe.Write(data[:sent*chunkSize])
	s.Must(err)
	upload.Until("a checkpoint holds what was sent", func() error {
		if got := s.Try("curl", "-sI", s.URL("/f")).Stdout; !strings.Contains(got, fmt.Sprint(int64(sent*chunkSize))) {
			time.Sleep(250 * time.Millisecond) // each login hashes a password
			return errors.New(got)
		}
		return nil
	})
	wantFailure(s.Bed, upload.Stop(), 1, "interrupted") // though it waits for its input
	early := donors[0].Chunks()
	s.cp(file, "gleaner:/f", "--user", "gleaner", "--password-file", password)
	if fresh := slices.DeleteFunc(donors[0].Chunks(), func(c string) bool { return slices.Contains(early, c) }); len(fresh) != chunks-sent {
		t.Errorf("the second run sent %d chunks, want %d", len(fresh), chunks-sent)
	}

	// The limit is in blocks of 512 bytes, and ends the download as a full disk would.
	got := s.Path("download")
	limited := []string{"sh", "-c", fmt.Sprintf(`ulimit -f %d && exec "$@"`, (sent*chunkSize+1024)/512), "sh"}
	wantFailure(s.Bed, s.Try(append(limited, s.Admin("cp", "gleaner:/f", got).Args...)...), 1, "too large")
	for _, path := range early { // so only a resume can succeed
		s.Must(os.Remove(path))
	}
	s.cp("gleaner:/f", got)
	if s.Same(file, got); len(s.Files(filepath.Dir(got))) != 1 {
		t.Errorf("the folder holds %q", s.Files(filepath.Dir(got)))
	}
}

func TestCpOutlivesBenefactors(t *testing.T) {
	s, donors := serveDonated(newBed(t), 3, "--replicas", "2", "--durable", "none")
	data := s.ReadFile(s.File(1, 48*chunkSize))
	upload, pipe := s.cpFromPipe("gleaner:/f")
	_, err := pipe.Write(data[:len(data)/2])
	s.Must(err)
	upload.Until("the benefactor has a chunk", func() error {
		if len(donors[0].Chunks()) == 0 {
			return errors.New("it has none")
		}
		return nil
	})
	donors[0].Kill()
	_, err = pipe.Write(data[len(data)/2:])
	s.Must(errors.Join(err, pipe.Close()))
	uploaded := upload.Succeed()

	fifo := s.Path("fifo")
	s.Run("mkfifo", fifo)
	download := s.Bed.Start(s.Admin("cp", "gleaner:/f", fifo))
	r, err := os.Open(fifo)
	s.Must(err)
	defer r.Close()
	var got bytes.Buffer
	_, err = io.CopyN(&got, r, int64(chunkSize))
	s.Must(err)
	donors[1].Kill()
	_, err = io.Copy(&got, r)
	if said := uploaded.Stderr + download.Succeed().Stderr; err != nil || said != "" || !bytes.Equal(got.Bytes(), data) {
		t.Errorf("read %d bytes of %d, %v; cp said %q", got.Len(), len(data), err, said)
	}
}

func TestCpFromAnotherMachine(t *testing.T) {
	b := newBed(t)
	pki, err := gsitest.New(b.Folder("grid-security"))
	b.Must(err)
	holder, err := pki.User("Mapped")
	b.Must(err)
	proxy, err := holder.ProxyFile(gsitest.ProxyOptions{ECDSA: true})
	b.Must(errors.Join(err, pki.Map(holder.Subject, "mapped")))
	s := serve(b, "--grid-security", pki.Dir)
	remote := func(env string, args ...string) testbed.Result {
		return b.Start(testbed.Command{Args: slices.Concat([]string{s.Program}, args, []string{"--server", s.Cluster}), Env: strings.Fields(env)}).Wait()
	}
	file, passwordFile := b.File(1, chunkSize+1), b.Path("password")
	b.WriteFile(passwordFile, strings.NewReader("\ufeff"+s.Password+"\r\n"))
	first := remote("", "cp", "--user", "gleaner", "--password-file", passwordFile, file, "gleaner:/a")
	if first.Code != 0 || !strings.Contains(first.Stderr, "Trusting") {
		t.Fatalf("the first login gave %+v", first)
	}
	withProxy, withPassword := "X509_USER_PROXY="+proxy, "GLEANER_USER=gleaner GLEANER_PASSWORD="+s.Password
	if got := remote(withProxy, "cp", "--private", "gleaner:/a", "gleaner:/b"); got.Code != 0 || got.Stderr != "" {
		t.Fatalf("with a proxy: %+v", got)
	}
	if got := remote(withPassword, "ls", "-l", "gleaner:/b"); !strings.Contains(got.Stdout, "mapped") {
		t.Errorf("ls -l gave %+v", got)
	}
	wantFailure(b, remote(withProxy, "cp", passwordFile, "gleaner:/a"), 1, "permission")
	wantFailure(b, remote("", "ls"), 1, "anonymous access is off")
	wantFailure(b, remote("", "ls", "--user", "gleaner"), 2, "needs a password")
	wantFailure(b, remote(withPassword+"x", "ls"), 1, "password")
	wantFailure(b, remote(withPassword, "ls", "--fingerprint", "00"), 1, "its fingerprint is")

	s.Kill()
	wantFailure(b, remote(withPassword, "ls"), 1, "cannot reach")
	s.Dir, s.Password = b.Path("another"), ""
	s.Server.Start()
	wantFailure(b, remote(withPassword, "ls"), 1, "fingerprint has changed")
}

func TestCpSparesWhatIsThere(t *testing.T) {
	s := serve(newBed(t), "--durable", "none")
	tree, log := s.Path("tree"), s.Path("log")
	for _, name := range []string{"p/f", "q/f"} {
		s.WriteFile(filepath.Join(tree, name), strings.NewReader(name))
	}
	for range 2 {
		s.cp("-r", tree, "gleaner:/runs/")
	}
	if files := s.Status().Files; files != 2 {
		t.Errorf("two runs left %d files", files)
	}
	if twins := s.operate("cp", "gleaner:/runs/tree/p/f", "gleaner:/runs/tree/q/f", tree); !strings.Contains(twins.Stderr, "would both be copied") {
		t.Errorf("two files of one name gave %q", twins.Stderr)
	}
	s.WriteFile(log, strings.NewReader("earlier "))
	s.Run("sh", "-c", s.ShellLine(s.Admin("cp", "gleaner:/runs/tree/p/f", "/dev/stdout"))+" >>"+log)
	if got := string(s.ReadFile(log)); got != "earlier p/f" {
		t.Errorf("the log has %q", got)
	}
}
