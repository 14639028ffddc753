package e2e

import (
	"bytes"
	"path/filepath"
	"strings"
	"testing"

	"github.com/gleaner-grid/gleaner/internal/testbed"
)

const (
	resumePoint = 2*chunkSize + 777
	afterResume = int64(someSize - resumePoint)
)

func TestPlainCurl(t *testing.T) {
	inClearAndOverTLS(t, func(p plain, name string) {
		file, partial, empty := p.File(1, someSize), p.File(1, resumePoint), p.File(1, 0)
		p.interrupt(file, name)
		p.put(p.curl("--continue-at", "-"), file, name)
		p.wantResumed()
		p.Run(p.curl("--continue-at", "-")(false, partial, p.URL(name))...)
		p.wantResumed()
		p.Same(file, partial)

		twice := p.Path("twice")
		p.WriteFile(twice, bytes.NewReader(bytes.Repeat(p.ReadFile(file), 2)))
		p.put(p.curl("--append"), file, name)
		p.fetch(p.curl(), name, twice)

		// Active mode over TLS is left to ftplib: curl 7.88 makes no handshake there.
		ways := [][]string{nil}
		if p.tls {
			ways = append(ways, []string{"--no-sessionid"}, []string{"--tls-max", "1.2"})
		}
		for i, flags := range ways {
			for _, file := range []string{p.File(uint64(i), resumePoint), empty} {
				p.put(p.curl(flags...), file, name)
				p.fetch(p.curl(flags...), name, file)
			}
		}
	})
}

func TestPlainWget(t *testing.T) {
	inClearAndOverTLS(t, func(p plain, name string) {
		file, partial := p.File(1, someSize), p.File(1, resumePoint)
		p.put(curl(), file, name)
		for _, flags := range [][]string{nil, {"--no-ftps-resume-ssl"}} {
			got := p.Path("download")
			p.wget(name, got, flags...)
			p.Same(file, got)
		}
		p.wget(name, partial, "--continue")
		p.wantResumed()
		p.Same(file, partial)
	})
}

func TestPlainLftp(t *testing.T) {
	inClearAndOverTLS(t, func(p plain, name string) {
		file, partial, got := p.File(1, someSize), p.File(1, resumePoint), p.Path("download")
		// On loopback a self-signed certificate must be asked for.
		ask := strings.Join(p.ifTLS("set ftp:ssl-auth TLS-C;"), "")
		p.interrupt(file, name)
		p.lftp(ask+"put -c %q -o %q", file, name)
		p.wantResumed()
		p.lftp(ask+"get -c %q -o %q", name, partial)
		p.wantResumed()
		p.Same(file, partial)

		p.lftp(ask+"put -a %q -o /text; put %q -o %q; get %[3]q -o %q; chmod 600 /text; rm /text", file, file, name, got)
		p.Same(file, got)
	})
}

func TestPlainRclone(t *testing.T) {
	inClearAndOverTLS(t, func(p plain, name string) {
		rclone, tree, back := p.rclone(), p.smallTree(), p.Folder("back")
		rclone("copy", tree, ":ftp:"+name)
		rclone("copy", ":ftp:"+name, back)
		p.wantSameTree(tree, back)
		if got := rclone("cat", "--offset=1000", "--count=100", ":ftp:"+name+"/large").Stdout; got != string(p.ReadFile(filepath.Join(tree, "large"))[1000:1100]) {
			p.Fatalf("a part of a file reads as %q", got)
		}
		rclone("purge", ":ftp:"+name)
		if got := rclone("lsf", ":ftp:/").Stdout; got != "" {
			p.Fatalf("after the purge there is %q", got)
		}
	})
}

// ftplibScript takes the address, the password, a name, a local file and, for TLS, the certificate.
const ftplibScript = `
import ftplib, io, ssl, sys
address, password, name, local, *certificate = sys.argv[1:]
host, port = address.split(":")
content = open(local, "rb").read()

class Resuming(ftplib.FTP_TLS):
    def ntransfercmd(self, command, rest=None):
        conn, size = ftplib.FTP.ntransfercmd(self, command, rest)
        conn = self.context.wrap_socket(conn, server_hostname=self.host, session=self.sock.session)
        assert conn.session_reused
        return conn, size

def fetch(ftp, rest=None):
    got = io.BytesIO()
    ftp.retrbinary("RETR " + name, got.write, rest=rest)
    return got.getvalue()

clients = [ftplib.FTP()]
if certificate:
    clients = [kind(context=ssl.create_default_context(cafile=certificate[0])) for kind in (ftplib.FTP_TLS, Resuming)]
for ftp in clients:
    ftp.connect(host, int(port))
    ftp.login("gleaner", password)
    if certificate:
        ftp.prot_p()
    for passive in (False, True):
        ftp.set_pasv(passive)
        ftp.storbinary("STOR " + name, io.BytesIO(content[:1000]))
        ftp.storbinary("STOR " + name, io.BytesIO(content[1000:300000]), rest=1000)
        ftp.storbinary("APPE " + name, io.BytesIO(content[300000:]))
        assert fetch(ftp) == content
        assert fetch(ftp, 12345) == content[12345:]
    assert dict(ftp.mlsd())[name[1:]]["size"] == str(len(content))
    assert name[1:] in ftp.nlst()

    with ftp.transfercmd("STOR " + name) as conn:
        conn.sendall(b"never stored")
        assert ftp.abort().startswith("426")
        ftp.voidresp()
    assert fetch(ftp) == content

    ftp.storlines("STOR " + name, io.BytesIO(b"one\ntwo\n"))
    assert fetch(ftp) == b"one\ntwo\n"
    lines = []
    ftp.retrlines("RETR " + name, lines.append)
    assert lines == ["one", "two"], lines
    ftp.quit()
`

func TestPlainFtplib(t *testing.T) {
	inClearAndOverTLS(t, func(p plain, name string) {
		args := append([]string{"python3", "-X", "utf8", "-", p.FTP, p.Password, name, p.File(1, resumePoint)}, p.ifTLS(p.certificate())...)
		p.Bed.Start(testbed.Command{Args: args, Stdin: strings.NewReader(ftplibScript)}).Succeed()
	})
}

func TestPlainQuotaIsSetFromTheCommandLine(t *testing.T) {
	s := serve(newBed(t))
	file := s.File(1, 600)
	s.Bed.Start(s.Admin("user", "set", "gleaner", "--quota", "1KiB")).Succeed()
	s.put(curl(), file, "/a")
	const diskFull = 70 // curl's status for 552
	wantFailure(s.Bed, s.Try(curl()(true, file, s.URL("/b"))...), diskFull, "storage allocation")
	s.put(curl("--quote", "DELE /a"), file, "/b")
	s.Bed.Start(s.Admin("user", "set", "gleaner", "--quota", "0")).Succeed()
	s.put(curl(), file, "/c")
}
