<?xml version="1.0" encoding="ISO-8859-1"?>
<network xmlns="http://sndlib.zib.de/network" version="1.0">
 <networkStructure>
  <nodes>
   <node id="A"/>
   <node id="B"/>
   <node id="C"/>
  </nodes>
  <links>
   <link id="AB"><source>A</source><target>B</target>
    <preInstalledModule><capacity>40</capacity><cost>0</cost></preInstalledModule>
   </link>
   <link id="BC"><source>B</source><target>C</target>
    <preInstalledModule><capacity>10</capacity><cost>0</cost></preInstalledModule>
   </link>
   <link id="AC"><source>A</source><target>C</target>
    <preInstalledModule><capacity>20</capacity><cost>0</cost></preInstalledModule>
   </link>
  </links>
 </networkStructure>
 <demands>
  <demand id="AC"><source>A</source><target>C</target><demandValue> 12 </demandValue></demand>
  <demand id="BC"><source>B</source><target>C</target><demandValue> 3 </demandValue></demand>
 </demands>
</network>
