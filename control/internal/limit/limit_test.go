package limit

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

// pipes is a server in memory, so that a test's hours pass at once.
type pipes struct {
	Counter
	t      *testing.T
	conns  chan net.Conn
	dialed []net.Conn
}

func (p *pipes) Accept() (net.Conn, error) {
	if c, open := <-p.conns; open {
		return c, nil
	}
	return nil, net.ErrClosed
}

func (p *pipes) Close() error   { close(p.conns); return nil }
func (p *pipes) Addr() net.Addr { return nil }

func refuse(w http.ResponseWriter, r *http.Request, err error) {
	_ = Note(r.Context(), err)
	http.Error(w, err.Error(), http.StatusServiceUnavailable)
}

func serve(t *testing.T, test func(*pipes)) {
	synctest.Test(t, func(t *testing.T) {
		mux := http.NewServeMux()
		// Each works on after its body has come, as a load does.
		read := func(path string, read func(http.ResponseWriter, *http.Request) error) {
			mux.HandleFunc(path, func(w http.ResponseWriter, r *http.Request) {
				if err := read(w, r); err != nil {
					refuse(w, r, err)
					return
				}
				time.Sleep(10 * time.Minute)
				fmt.Fprint(w, "done ", r.Context().Err())
			})
		}
		read("/body", func(_ http.ResponseWriter, r *http.Request) error { _, err := ReadBody(r); return err })
		read("/load", func(w http.ResponseWriter, r *http.Request) error { _, err := io.ReadAll(NewUpload(w, r)); return err })
		mux.Handle("/list", AtOnce(Lists, 2, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if r.URL.Query().Has("patient") {
				AllowPause(r.Context(), 0)
			}
			fmt.Fprint(w, strings.Repeat(" ", 4*answerStep), "end")
		}), refuse))
		p, server := &pipes{t: t, conns: make(chan net.Conn)}, &http.Server{Handler: mux}
		go func() { _ = p.Serve(server, p, refuse) }()
		test(p)
		for _, c := range p.dialed {
			c.Close()
		}
		server.Close()
		time.Sleep(time.Hour)
	})
}

func (p *pipes) send(text string) net.Conn {
	near, far := net.Pipe()
	p.dialed = append(p.dialed, near)
	p.conns <- far
	go fmt.Fprint(near, text)
	synctest.Wait()
	return near
}

func get(path string) string { return "GET " + path + " HTTP/1.1\r\nHost: cairn\r\n\r\n" }

func post(path string, length int) string {
	return fmt.Sprintf("POST %s HTTP/1.1\r\nHost: cairn\r\nContent-Length: %d\r\n\r\n", path, length)
}

// expect requires some words in the answer or its failure, and then these counts.
func (p *pipes) expect(c io.Reader, words string, counts [Kinds]uint64) {
	p.t.Helper()
	var body []byte
	response, err := http.ReadResponse(bufio.NewReader(c), nil)
	if err == nil {
		body, err = io.ReadAll(response.Body)
	}
	synctest.Wait()
	if got := fmt.Sprint(strings.TrimSpace(string(body)), " ", err); !strings.Contains(got, words) || p.Counts() != counts {
		p.t.Errorf("got %q and the counts %v, want %q and %v", got, p.Counts(), words, counts)
	}
}

func TestHeaders(t *testing.T) {
	serve(t, func(p *pipes) {
		p.expect(p.send(get("/body?"+strings.Repeat("a", maxHeaderBytes-100))), "done <nil>", [Kinds]uint64{})
		p.expect(p.send(get("/body?"+strings.Repeat("a", 2*maxHeaderBytes))), "Too Large", [Kinds]uint64{Header: 1})
		p.expect(p.send("GET /body HTTP/1.1\r\n"), "EOF", [Kinds]uint64{Header: 2})
		p.expect(p.send(""), "EOF", [Kinds]uint64{Header: 2})
	})
}

func TestBodies(t *testing.T) {
	serve(t, func(p *pipes) {
		full := strings.Repeat("a", MaxBodyBytes)
		p.expect(p.send(post("/body", MaxBodyBytes)+full), "done <nil>", [Kinds]uint64{})
		p.expect(p.send(post("/body", MaxBodyBytes+1)+full+"a"), "larger than 1 MiB", [Kinds]uint64{Body: 1})
		p.expect(p.send(post("/body", 2)+"a"), "within 30s", [Kinds]uint64{Body: 1, Stall: 1})
	})
}

func TestSlowLoads(t *testing.T) {
	serve(t, func(p *pipes) {
		trickle := func(minutes int) net.Conn {
			c := p.send(post("/load", minutes))
			go func() {
				for range minutes {
					time.Sleep(time.Minute)
					fmt.Fprint(c, "a")
				}
			}()
			return c
		}
		p.expect(trickle(59), "done <nil>", [Kinds]uint64{})
		p.expect(trickle(63), "more than 1h", [Kinds]uint64{Stall: 1})
		p.expect(p.send(post("/load", 2)+"a"), "for 2m", [Kinds]uint64{Stall: 2})
	})
}

func TestSlowReaders(t *testing.T) {
	serve(t, func(p *pipes) {
		stalled, patient := p.send(get("/list")), p.send(get("/list?patient"))
		p.expect(p.send(get("/list")), "2 lists are under way", [Kinds]uint64{Lists: 1})
		time.Sleep(time.Hour)
		counts := [Kinds]uint64{Lists: 1, Stall: 1}
		p.expect(stalled, "EOF", counts)
		p.expect(p.send(get("/list")), "end <nil>", counts)
		p.expect(patient, "end <nil>", counts)
	})
}

func TestConnections(t *testing.T) {
	serve(t, func(p *pipes) {
		for range MaxConnections {
			p.send("")
		}
		p.expect(p.send(get("/list")), "too many connections", [Kinds]uint64{Connections: 1})
		for range MaxConnections {
			p.send("")
		}
		counts := [Kinds]uint64{Connections: MaxConnections + 2}
		p.expect(p.send(get("/list")), "EOF", counts)
		time.Sleep(headerTime + time.Second)
		p.expect(p.send(get("/list")), "end <nil>", counts)
	})
}
