"""One small network in every format, and a way to compare what was loaded."""

import io
from pathlib import Path

import numpy as np
import openpyxl

ISLES = Path(__file__).with_name("isles.gml")
"""Like a Topology Zoo file. Westhaven to Easthaven: 2 hops at 45 Mbit/s, or 3 at 10 Gbit/s."""

EXPECTED = sorted(
    arc
    for a, b, bps in [("Zürich", "Bern", 2_500_000_000), ("Bern", "Genève", 155_520_000)]
    for arc in [(a, b, bps), (b, a, bps)]
)

SAMPLES = {
    "gml": """Creator "a test"
graph [
  node [ id 0 label "Zürich" graphics [ x 1.5 y -2 ] ]
  node [ id 1 label "Bern" ]  # the capital
  node [ id 2 label "Gen&#232;ve" ]
  edge [ source 0 target 1 capacity 2.5E9 ]
  edge [ source 1 target 2 LinkSpeed "155.52" LinkSpeedUnits "M" ]
]
""",
    "graphml": """<?xml version="1.0" encoding="UTF-8"?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
<key id="d0" for="node" attr.name="label"/>
<key id="d1" for="edge" attr.name="bandwidth_mbps"><default>2500</default></key>
<graph edgedefault="undirected">
<node id="n0"><data key="d0">Zürich</data></node><node id="Bern"/><node id="Genève"/>
<edge source="n0" target="Bern"/>
<edge source="Bern" target="Genève"><data key="d1">155.52</data></edge>
</graph></graphml>
""",
    "json": """{"directed": false, "graph": {"name": "a {[ test"},
"nodes": [{"id": 0, "name": "Zürich"}, {"id": "Bern"}, {"id": 2, "label": "Genève"}],
"links": [{"source": 0, "target": "Bern", "capacity": 2500000000},
{"source": "Bern", "target": 2, "Bandwidth": "155.52 Mbit/s"}]}
""",
    "sndlib": """?SNDlib native format; type: network; version: 1.0
META (
  unit = MBITPERSEC
)
NODES (
  Zürich ( 8.5 47.4 )
  Bern
  Genève ( 6.1 46.2 )
)
LINKS (
  L1 ( Zürich Bern ) 2500.00 0.00 0.00 0.00 ( 40000.00 1.00 )
  L2 ( Bern Genève ) 155.52 0.00 0.00 0.00 ( )
)
DEMANDS (
  D1 ( Zürich Genève ) 1 1.50 4
  D2 ( Bern Zürich ) 1 20.00 UNLIMITED
)
ADMISSIBLE_PATHS (
  D1 (
    P0 ( L1 L2 )
  )
)
""",
    "sndlib-xml": """<network xmlns="http://sndlib.zib.de/network">
<meta><unit>MBITPERSEC</unit></meta>
<networkStructure><nodes><node id="Zürich"/><node id="Bern"/><node id="Genève"/></nodes><links>
<link id="L1"><source>Zürich</source><target>Bern</target>
<preInstalledModule><capacity>2500.0</capacity></preInstalledModule></link>
<link id="L2"><source>Bern</source><target>Genève</target>
<preInstalledModule><capacity>155.52</capacity></preInstalledModule></link>
</links></networkStructure><demands>
<demand id="D1"><source>Zürich</source><target>Genève</target><demandValue>1.5</demandValue>
<maxPathLength>4</maxPathLength></demand>
<demand id="D2"><source>Bern</source><target>Zürich</target><demandValue>20</demandValue></demand>
</demands></network>
""",
    "repetita": """NODES 3
label x y
Zürich 0.0 0.0
Bern 0.0 0.0
Genève 0.0 0.0

EDGES 4
label src dest weight bw delay
e0 0 1 1 2500000 293
e1 1 0 1 2500000 293
e2 1 2 1 155520 1000
e3 2 1 1 155520 1000
""",
    "csv": "src,dst,capacity\nZürich,Bern,2.5G\nBern,Genève,155.52M\n",
    "dot": """/* a test */ graph swiss {
  edge [capacity="2.5Gbps"]  // unless it says otherwise
  Zürich -- "Bern"
  subgraph west { Bern:w -- Genève [capacity=155520000, color=red]; }
}
""",
    "miniedit": """{"application": {"ipBase": "10.0.0.0/8"}, "version": "2", "hosts": [],
"switches": [{"number": "1", "opts": {"hostname": "Zürich", "switchType": "default"}},
{"number": "2", "opts": {"hostname": "Bern"}}, {"number": "3", "opts": {"hostname": "Genève"}}],
"links": [{"src": "Zürich", "dest": "Bern", "opts": {"bw": 2500}},
{"src": "Bern", "dest": "Genève", "opts": {"bw": 155.52, "loss": 1}}]}
""",
    "brite": """Topology: ( 3 Nodes, 2 Edges )
Model ( 1 ): 3 100 10 1 1 2 0.15 0.2 1 10 1024

Nodes: (3)
Zürich 1.00 2.00 1 1 -1 RT_NODE
Bern 4.00 6.00 2 2 -1 RT_NODE
Genève 7.00 2.00 1 1 -1 RT_NODE

Edges: (2):
0 Zürich Bern 5.00 0.02 2500.00 -1 -1 E_RT U
1 Bern Genève 5.00 0.03 155.52 -1 -1 E_RT U
""",
    "sndlib-json": """{"meta": {"unit": "MBITPERSEC"},
"nodes": {"Zürich": {"x": 8.5}, "Bern": {}, "Genève": {}},
"links": {"L1": {"source": "Zürich", "target": "Bern", "pre_installed_capacity": 2500.0},
"L2": {"source": "Bern", "target": "Genève", "preInstalledModule": {"capacity": 155.52}}},
"demands": [{"source": "Zürich", "target": "Genève", "demand_value": 1.5, "max_path_length": 4},
{"source": "Bern", "target": "Zürich", "demandValue": 20, "max_path_length": "UNLIMITED"}]}
""",
    "gexf": """<gexf xmlns="http://gexf.net/1.3" xmlns:viz="http://gexf.net/1.3/viz"><graph>
<attributes class="edge"><attribute id="7" title="bw_mbps"><default>2500</default></attribute>
</attributes><nodes><node id="0" label="Zürich"><viz:position x="3" y="4"/></node>
<node id="Bern"><nodes><node id="Genève"/></nodes></node></nodes><edges>
<edge source="0" target="Bern"/><edge source="Bern" target="Genève" type="mutual">
<attvalues><attvalue for="7" value="155.52"/></attvalues></edge></edges></graph></gexf>
""",
    "onos": """{"devices": {"of:1": {"basic": {"name": "Zürich"}},
"device:b-2": {"basic": {"name": "Bern"}}, "of:3": {"basic": {"name": "Genève"}}},
"links": {"of:1/1-device:b-2/[1/0](1)": {"basic": {"bandwidth": 2500}},
"device:b-2/2-of:3/1": {"basic": {"bandwidth": 155.52}},
"of:3/1-device:b-2/2": {"basic": {"bandwidth": 155.52}}}}
""",
    "netlab": """defaults.device: frr
nodes: [Zürich, Bern, Genève]
links:
- group: core
  bandwidth: 2500000
  members: [Zürich-Bern]
- {Bern: , Genève: {ipv4: 7}, tc: {rate: 155520}}
""",
    "containerlab": """name: swiss
topology:
  nodes:
    Zürich: &router {kind: linux}
    Bern: *router
    Genève:
  links:
    - {endpoints: ["Zürich:eth1", "Bern:eth1"], vars: {bandwidth: 2.5G}}
    - endpoints: [{node: Bern, interface: eth2}, {node: Genève, interface: eth1}]
      labels: {<<: {bw_kbps: 155520}}
""",
    "matrix": ",Zürich,Bern,Genève\nZürich,0,2.5G,\nBern,2.5G,0,155.52M\nGenève,-,155.52M,0\n",
    "edgelist": "Zürich Bern {'capacity': 2.5e9}\nBern Genève {'bw_kbps': 155520, 'x': [1]}\n",
}


OTHER_SAMPLES = {
    "bare-matrix": "0 7e8 3e7 0\n7e8 0 4e8 0\n3e7 4e8 0 6e7\n0 0 6e7 0\n",
    "flattened": "0 1e6 2e6 3e6 0 4e6 5e6 6e6 0\n0 2e6 2e6 2e6 0 2e6 2e6 2e6 0\n",
    "brackets": "[[0, 7e8, 3e7],\n [7e8, 0, 4e8],\n [3e7, 4e8, 0]]\n",
    "counted": "% capacities in Mbps\n4 3\n0 1 10 2 x\n1 2 20 2 y\n2 3 0 2 z\n",
    "timed": "t,a,b,c,d\n2031-05-06,0,1e6,2e6,0\n2031-05-07,0,3e6,4e6,0\n",
    "totem": """<TrafficMatrixFile><IntraTM><src id="1"><dst id="2">7</dst></src></IntraTM>
</TrafficMatrixFile>""",
    "demands": "u,v,rate,priority\ns1,s2,5M,1\ns2,s3,7M,0\n",
    "rocketfuel-map": """1 @Alby,+NN + bb\t(2) &1 -> <2> <3> {-9}  =r1.alby.example! r0
2 @Brook,+SS  \t(1) -> <1>  =r2.brook.example r0
3 @?  \t(1) -> <1>  =192.0.2.3 r1
-9 =198.51.100.9 r1
""",
    "rocketfuel-list": "Alby,+NN1 Brook,+SS2 2.5\nBrook,+SS2 Alby,+NN1 2.5\n",
    "adjacency": """{"directed": false, "graph": [["units", "Mbps"]],
"nodes": [{"id": 1}, {"id": 2}],
"adjacency": [[{"id": 2, "bw": 5}], [{"id": 1, "bw": 5}]]}""",
}
"""Files of other networks, and of demands."""


def workbook(**sheets):
    """Return an .xlsx file's bytes. Each argument is a sheet's rows."""
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(file := io.BytesIO())
    return file.getvalue()


def npy(array, **options):
    np.save(file := io.BytesIO(), array, **options)
    return file.getvalue()


def arcs(net):
    return sorted((edge.src, edge.dst, edge.capacity) for edge in net.edges)
