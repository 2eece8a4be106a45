package topology

import (
	"cmp"
	"container/heap"
	"fmt"
	"math"
	"slices"
)

// fillGaps estimates each missing RTT, which is a 0 off m's diagonal. It uses the opposite
// direction, or else the shortest path over measured pairs. A node that was never measured is
// put at the median from all others. listed says that the file was an edge list.
func fillGaps(m *Matrix, listed bool, median float32) error {
	mirror(m, listed)
	var links [][]link
	for from := range m.Len() {
		row := m.row(from)
		var paths []float32
		for to := from + 1; to < len(row); to++ {
			if row[to] != 0 {
				continue
			}
			if links == nil {
				links = linksOf(m)
			}
			estimate := median
			if len(links[from]) > 0 && len(links[to]) > 0 {
				if paths == nil {
					paths = shortestPaths(links, from)
				}
				if paths[to] == unreached {
					return fmt.Errorf("no chain of measured pairs leads from %.40q to %.40q, so this is not one latency matrix: add an RTT between their two groups",
						m.Name(from), m.Name(to))
				}
				estimate = wholeMicros(float64(paths[to]))
			}
			row[to], m.row(to)[from] = -estimate, -estimate
		}
	}
	return nil
}

// mirror copies each RTT whose opposite direction is missing. The copy is an
// estimate, unless the file evidently means one direction to stand for both:
// it is a triangle, or an edge list with at least half of its pairs one way.
func mirror(m *Matrix, listed bool) {
	oneWay, twoWay := 0, 0
	for i := range m.Len() {
		for j, forward := range m.row(i)[:i] {
			if reverse := m.row(j)[i]; forward > 0 && reverse > 0 {
				twoWay++
			} else if forward > 0 || reverse > 0 {
				oneWay++
			}
		}
	}
	sign := float32(-1)
	if twoWay == 0 || listed && oneWay >= twoWay {
		sign = 1
	}
	for i := range m.Len() {
		for j, forward := range m.row(i) {
			if forward > 0 && m.row(j)[i] == 0 {
				m.row(j)[i] = sign * forward
			}
		}
	}
}

type link struct {
	to     int32
	micros float32
}

// linksOf lists each node's measured pairs, at the mean of their two directions.
// The shortest come first, so that a search can stop at the first that is too long.
func linksOf(m *Matrix) [][]link {
	links := make([][]link, m.Len())
	for i := range links {
		for j, forward := range m.row(i) {
			if forward != 0 {
				both := math.Abs(float64(forward)) + math.Abs(float64(m.row(j)[i]))
				links[i] = append(links[i], link{int32(j), float32(both / 2)})
			}
		}
		slices.SortFunc(links[i], func(a, b link) int { return cmp.Compare(a.micros, b.micros) })
	}
	return links
}

const unreached = math.MaxFloat32

// shortestPaths is Dijkstra's algorithm, except that a measured pair is never
// undercut by a detour. The work then grows with the links of the unmeasured
// nodes only, so that nearly full and nearly empty matrices are both quick.
func shortestPaths(links [][]link, from int) []float32 {
	f := frontier{paths: make([]float32, len(links)), position: make([]int, len(links))}
	for i := range f.paths {
		f.paths[i] = unreached
	}
	f.paths[from] = 0
	for _, l := range links[from] {
		f.paths[l.to] = l.micros
	}
	for i := range links {
		f.position[i] = settled
		if f.paths[i] == unreached {
			f.position[i] = len(f.nodes)
			f.nodes = append(f.nodes, i)
		}
	}
	var longest float32 // no path that is still open is longer
	for _, i := range f.nodes {
		for _, l := range links[i] {
			if l.micros >= f.paths[i] {
				break
			}
			if f.position[l.to] == settled {
				f.paths[i] = min(f.paths[i], f.paths[l.to]+l.micros)
			}
		}
		longest = max(longest, f.paths[i])
	}
	for heap.Init(&f); f.Len() > 0; {
		i := heap.Pop(&f).(int)
		for _, l := range links[i] {
			via := f.paths[i] + l.micros
			if via >= longest {
				break
			}
			if f.position[l.to] != settled && via < f.paths[l.to] {
				f.paths[l.to] = via
				heap.Fix(&f, f.position[l.to])
			}
		}
	}
	return f.paths
}

// frontier is a heap of the nodes whose path may still get shorter.
type frontier struct {
	nodes    []int
	paths    []float32 // by node
	position []int     // by node: its index in nodes, or settled
}

const settled = -1

func (f *frontier) Len() int           { return len(f.nodes) }
func (f *frontier) Less(a, b int) bool { return f.paths[f.nodes[a]] < f.paths[f.nodes[b]] }

func (f *frontier) Swap(a, b int) {
	f.nodes[a], f.nodes[b] = f.nodes[b], f.nodes[a]
	f.position[f.nodes[a]], f.position[f.nodes[b]] = a, b
}

func (f *frontier) Push(node any) {
	f.position[node.(int)] = len(f.nodes)
	f.nodes = append(f.nodes, node.(int))
}

func (f *frontier) Pop() any {
	last := len(f.nodes) - 1
	node := f.nodes[last]
	f.position[node], f.nodes = settled, f.nodes[:last]
	return node
}
