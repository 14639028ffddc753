package pi

import (
	"bufio"
	"bytes"
	"strings"
	"testing"

	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

// FuzzLineReader pads its input, so that a short one can pass the limit on a line.
func FuzzLineReader(f *testing.F) {
	f.Add("USER a\r\nretr  b \n\xff\xf4\xff\xf2ABOR\r\nunfinished", uint32(0))
	f.Add("\r\nNOOP\r\n", uint32(maxLongLine-2))
	f.Add("\r\nNOOP\r\n", uint32(maxLongLine-1))
	f.Add(" DELE f\nNOOP\n", uint32(maxLongLine+9000))
	f.Fuzz(func(t *testing.T, input string, padding uint32) {
		input = strings.Repeat("x", int(padding%(2*maxLongLine))) + input
		reader := lineReader{source: bufio.NewReader(strings.NewReader(input))}
		for line := range strings.Lines(input) {
			req, err := reader.next()
			switch {
			case !strings.HasSuffix(line, "\n"):
				if err == nil && req.defect != overlong {
					t.Fatalf("an unfinished line was taken for %.40q", req.verb)
				}
			case err != nil:
				t.Fatal(err)
			case len(line) > maxLongLine:
				if req != (request{defect: overlong}) {
					t.Fatalf("a line of %d bytes was taken", len(line))
				}
			default:
				verb, arg, _ := strings.Cut(strings.TrimSuffix(line[:len(line)-1], "\r"), " ")
				if req.defect != wellFormed || req.arg != arg || !strings.HasSuffix(upperASCII(verb), req.verb) {
					t.Fatalf("%.80q was read as %.40q and %.40q", line, req.verb, req.arg)
				}
			}
		}
		if req, err := reader.next(); err == nil {
			t.Fatalf("%.40q was read after the last line", req.verb)
		}
	})
}

func FuzzAddresses(f *testing.F) {
	for _, seed := range []string{"192,0,2,1,19,136", "1,2,3,4,5,256", "|1|192.0.2.1|5000|", "!2!2001:db8::1!1!", "|2|::ffff:192.0.2.1|1|", "|2|fe80::1%eth0|1|", "||||"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if addr, err := parseHostPort(text); err == nil {
			if again, _ := parseHostPort(commas.format(addr)); again != addr || strings.Count(text, ",") != 5 {
				t.Fatalf("%q was read as %s, and that as %s", text, addr, again)
			}
		}
		if addr, err := parseExtendedAddress(text); err == nil {
			// checkTarget knows each host by one spelling.
			if again, _ := parseExtendedAddress(bars.format(addr)); again != addr || addr.Addr().Is4In6() || addr.Addr().Zone() != "" {
				t.Fatalf("%q was read as %s, and that as %s", text, addr, again)
			}
		}
	})
}

func FuzzPart(f *testing.F) {
	f.Add("0", "-1")
	f.Add("5", "10")
	f.Add("9223372036854775807", "9223372036854775807")
	f.Add("1125899906842624", "1125899906842624")
	f.Fuzz(func(t *testing.T, offset, length string) {
		part, err := parsePart(offset, length)
		if err != nil && !fault.Is(err, fault.Invalid) || err == nil && (part.Start < 0 || part.End < part.Start || part.End > core.MaxFileSize) {
			t.Fatalf("%q and %q give %v and %v", offset, length, part, err)
		}
	})
}

// FuzzSettings runs the commands that need neither the tree nor a socket.
func FuzzSettings(f *testing.F) {
	for _, seed := range []string{
		"RETR Parallelism=4,4,4;StripeLayout=Blocked;BlockSize=1024;", "RETR Parallelism=9999;", "PASV AllowDelayed=1;",
		"MLST type;size;", "HASH MD5", "0-5,10-20", "100 R 5", "ADLER32 1", "A N", "\r\n230 Logged in.",
	} {
		f.Add(seed)
	}
	s := offlineSession("192.0.2.1")
	s.user = &core.User{Name: core.Anonymous}
	f.Fuzz(func(t *testing.T, arg string) {
		s.terms.Streams = 1
		for _, verb := range []string{"OPTS", "REST", "ALLO", "SBUF", "SCKS", "TYPE", "STRU"} {
			r := s.execute(t.Context(), request{verb: verb, arg: arg})
			if text := []byte(r.String()); r.code == 451 || bytes.IndexAny(text, "\r\n") != len(text)-2 {
				t.Fatalf("%s %q gives %q", verb, arg, text)
			}
		}
		if terms := s.terms; terms.Streams < 1 || terms.Streams > maxStreams || terms.Buffer < 0 || terms.Buffer > maxBuffer || s.next.announced < 0 {
			t.Fatalf("%q leaves %+v and %+v", arg, terms, s.next)
		}
	})
}
